import { ArrowDown, ArrowLeft, ArrowRight, ArrowUp, ClipboardPaste } from "lucide-react";
import type { ComponentProps } from "react";
import type { Session } from "./session";

const arrows = [
  { label: "Left", Icon: ArrowLeft, arrow: "D" },
  { label: "Down", Icon: ArrowDown, arrow: "B" },
  { label: "Up", Icon: ArrowUp, arrow: "A" },
  { label: "Right", Icon: ArrowRight, arrow: "C" },
] as const;

/** The keys that a phone's keyboard lacks. */
export function KeyBar({ session, control }: { session: Session; control: boolean }) {
  return (
    <div
      role="group"
      aria-label="Extra keys"
      className="hidden shrink-0 gap-1 border-t bg-canvas p-1.5 pointer-coarse:flex"
      // Taking the focus would put the keyboard away.
      onMouseDown={(event) => event.preventDefault()}
    >
      <Key onClick={() => session.press("\x1b")}>Esc</Key>
      <Key onClick={() => session.press("\t")}>Tab</Key>
      <Key
        aria-pressed={control}
        onClick={() => {
          session.focus();
          session.update({ control: !control });
        }}
      >
        Ctrl
      </Key>
      {arrows.map(({ label, Icon, arrow }) => (
        <Key key={arrow} aria-label={label} onClick={() => session.pressArrow(arrow)}>
          <Icon className="size-4" />
        </Key>
      ))}
      <Key aria-label="Paste" onClick={() => void session.paste()}>
        <ClipboardPaste className="size-4" />
      </Key>
    </div>
  );
}

function Key(props: ComponentProps<"button">) {
  return (
    <button
      type="button"
      className="grid h-10 flex-1 touch-manipulation place-items-center rounded-lg border bg-surface text-sm font-medium active:bg-sunken aria-pressed:border-accent aria-pressed:bg-accent aria-pressed:text-on-accent"
      {...props}
    />
  );
}
