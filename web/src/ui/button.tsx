import type { LucideIcon } from "lucide-react";
import type { ComponentProps } from "react";
import { Spinner } from "./spinner";

const looks = {
  primary: "bg-accent text-on-accent shadow-xs hover:brightness-110",
  plain: "border border-edge bg-surface shadow-xs hover:bg-sunken",
  quiet: "text-muted hover:bg-sunken hover:text-ink aria-expanded:bg-sunken aria-expanded:text-ink",
  danger: "bg-bad text-on-accent shadow-xs hover:brightness-110",
};

type Look = keyof typeof looks;

const shape =
  "inline-flex shrink-0 items-center justify-center gap-1.5 rounded-lg text-sm font-medium whitespace-nowrap " +
  "disabled:pointer-events-none disabled:opacity-50 [&>svg]:size-4";

/** For links that look like buttons. */
export function buttonClass(look: Look): string {
  return `${shape} h-9 px-3.5 pointer-coarse:h-11 ${looks[look]}`;
}

interface ButtonProps extends ComponentProps<"button"> {
  look?: Look;
  /** Ignores presses, but unlike `disabled` keeps the focus. */
  busy?: boolean;
}

export function Button({ look = "plain", busy, className = "", children, onClick, ...props }: ButtonProps) {
  return (
    <button
      type="button"
      className={`${buttonClass(look)} ${className}`}
      aria-disabled={busy}
      onClick={busy ? (event) => event.preventDefault() : onClick}
      {...props}
    >
      {busy && <Spinner />}
      {children}
    </button>
  );
}

interface IconButtonProps extends ComponentProps<"button"> {
  icon: LucideIcon;
  label: string;
}

export function IconButton({ icon: Icon, label, className = "", ...props }: IconButtonProps) {
  return (
    <button
      type="button"
      aria-label={label}
      title={label}
      className={`${shape} size-8 pointer-coarse:size-10 ${looks.quiet} ${className}`}
      {...props}
    >
      <Icon />
    </button>
  );
}
