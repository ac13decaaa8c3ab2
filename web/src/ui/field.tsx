import { useId, type ComponentProps, type ReactNode } from "react";

interface Props extends Omit<ComponentProps<"input">, "onChange"> {
  label: string;
  hint?: ReactNode;
  optional?: boolean;
  onChange: (value: string) => void;
}

/** A labelled input for names, addresses and tokens, which no keyboard should correct. */
export function Field({ label, hint, optional, onChange, className = "", ...props }: Props) {
  const id = useId();
  return (
    <div className="grid content-start gap-1.5">
      <div className="flex items-baseline justify-between text-sm">
        <label htmlFor={id} className="font-medium">
          {label}
        </label>
        {optional && <span className="text-muted">Optional</span>}
      </div>
      <input
        id={id}
        className={`control ${className}`}
        required={!optional}
        aria-describedby={hint ? `${id}-hint` : undefined}
        autoComplete="off"
        autoCapitalize="off"
        autoCorrect="off"
        spellCheck={false}
        onChange={(event) => onChange(event.target.value)}
        {...props}
      />
      {hint && (
        <p id={`${id}-hint`} className="text-sm text-muted">
          {hint}
        </p>
      )}
    </div>
  );
}
