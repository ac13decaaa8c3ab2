import { ChevronDown, ClipboardPaste, Copy, Ear, Pencil, Search } from "lucide-react";
import { useState } from "react";
import { IconButton } from "../ui/button";
import { Menu, MenuItem, MenuNote, MenuSeparator } from "../ui/menu";
import { shortcutLabel } from "./keys";
import type { Session } from "./session";

const screenReaderKey = "berth.screenReader";

/** Off unless asked for, since it slows heavy output. */
export function useScreenReaderMode() {
  const [on, setOn] = useState(() => localStorage.getItem(screenReaderKey) === "true");
  const remember = (next: boolean) => {
    localStorage.setItem(screenReaderKey, String(next));
    setOn(next);
  };
  return [on, remember] as const;
}

interface Props {
  session: Session;
  screenReader: boolean;
  onScreenReader: (on: boolean) => void;
  onRename?: () => void;
}

export function TerminalMenu({ session, screenReader, onScreenReader, onRename }: Props) {
  const inTerminal = (action: () => unknown) => () => {
    session.focus();
    action();
  };
  return (
    <>
      <IconButton icon={Search} label={`Find (${shortcutLabel("find")})`} onClick={() => session.find()} />
      <Menu trigger={<IconButton icon={ChevronDown} label="Terminal actions" />}>
        <MenuItem icon={Copy} shortcut={shortcutLabel("copy")} onSelect={inTerminal(() => session.copy())}>
          Copy
        </MenuItem>
        <MenuItem
          icon={ClipboardPaste}
          shortcut={shortcutLabel("paste")}
          onSelect={inTerminal(() => session.paste())}
        >
          Paste
        </MenuItem>
        <MenuItem icon={Pencil} disabled={!onRename} onSelect={inTerminal(() => onRename?.())}>
          Rename…
        </MenuItem>
        <MenuSeparator />
        <MenuItem icon={Ear} onSelect={inTerminal(() => onScreenReader(!screenReader))}>
          Turn screen reader mode {screenReader ? "off" : "on"}
        </MenuItem>
        <MenuNote>
          <p className="text-xs text-muted">
            {shortcutLabel("leave")} moves the keyboard out of the terminal.
          </p>
        </MenuNote>
      </Menu>
    </>
  );
}
