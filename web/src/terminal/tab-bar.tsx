import { Plus, X } from "lucide-react";
import { useEffect, type ReactNode, type RefObject } from "react";
import { IconButton } from "../ui/button";
import type { Tab, Tabs } from "./tabs";

/** The agent's limit. A browser cannot read the refusal of a handshake, so it is kept here too. */
const maxTerminals = 32;

interface Props {
  tabs: Tabs;
  activeButton: RefObject<HTMLButtonElement | null>;
  running: number;
  onAdd?: () => void;
  onSelect: (tab: Tab) => void;
  onRename: (tab: Tab) => void;
  onClose: (tab: Tab) => void;
  children: ReactNode;
}

export function TabBar({ tabs, activeButton, running, onAdd, onSelect, onRename, onClose, children }: Props) {
  useEffect(() => {
    activeButton.current?.parentElement?.scrollIntoView({ block: "nearest", inline: "nearest" });
  }, [activeButton, tabs.active]);

  return (
    <div className="flex shrink-0 items-center gap-1 border-b bg-surface pr-3 pl-1.5">
      <nav
        aria-label="Terminals"
        className="flex min-w-0 gap-1 overflow-x-auto p-1.5 pr-0 [scrollbar-width:none]"
      >
        {tabs.all.map((tab) => {
          const active = tab.key === tabs.active;
          return (
            <div
              key={tab.key}
              className={`group flex h-7 shrink-0 items-center rounded-md pr-0.5 text-sm font-medium pointer-coarse:h-9 ${active ? "bg-sunken" : "text-muted hover:text-ink"}`}
            >
              <button
                type="button"
                ref={active ? activeButton : undefined}
                aria-current={active}
                className="h-full max-w-44 truncate rounded-md pr-1 pl-2.5 outline-offset-0"
                onClick={() => onSelect(tab)}
                onDoubleClick={() => onRename(tab)}
              >
                {tab.name}
              </button>
              <button
                type="button"
                aria-label={`Close ${tab.name}`}
                className={`grid size-6 place-items-center rounded-sm text-muted outline-offset-0 hover:text-ink pointer-coarse:size-8 ${active ? "" : "group-focus-within:opacity-100 group-hover:opacity-100 pointer-fine:opacity-0"}`}
                onClick={() => onClose(tab)}
              >
                <X className="size-3.5" />
              </button>
            </div>
          );
        })}
      </nav>
      {running < maxTerminals ? (
        onAdd && <IconButton icon={Plus} label="New terminal" onClick={onAdd} />
      ) : (
        <p className="shrink-0 px-2 text-sm text-muted">{maxTerminals} is the limit</p>
      )}
      <div className="ml-auto flex min-h-10 items-center">{children}</div>
    </div>
  );
}
