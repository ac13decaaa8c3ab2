import { useId, type ComponentProps, type ReactNode } from "react";

interface SelectProps<T> extends Omit<ComponentProps<"select">, "onChange" | "value"> {
  label: string;
  /** Leaves the label to screen readers. */
  bare?: boolean;
  value: T;
  options: readonly (readonly [value: T, text: string])[];
  onChange: (value: T) => void;
}

export function Select<T extends string>({ label, bare, options, onChange, ...props }: SelectProps<T>) {
  const id = useId();
  return (
    <div className="grid content-start gap-1.5">
      <label htmlFor={id} className={bare ? "sr-only" : "text-sm font-medium"}>
        {label}
      </label>
      <select id={id} className="control" onChange={(event) => onChange(event.target.value as T)} {...props}>
        {options.map(([value, text]) => (
          <option key={value} value={value}>
            {text}
          </option>
        ))}
      </select>
    </div>
  );
}

interface CheckProps {
  checked: boolean;
  onChange: (checked: boolean) => void;
  hint?: ReactNode;
  children: ReactNode;
}

export function Check({ checked, onChange, hint, children }: CheckProps) {
  return (
    <label className="flex cursor-pointer gap-2.5 py-0.5 text-sm">
      <input
        type="checkbox"
        className="mt-0.5 size-4 shrink-0 accent-accent"
        checked={checked}
        onChange={(event) => onChange(event.target.checked)}
      />
      <span className="min-w-0 wrap-anywhere">
        {children}
        {hint && <span className="block text-muted">{hint}</span>}
      </span>
    </label>
  );
}

interface ChecksProps<T> {
  label: string;
  options: readonly (readonly [value: T, text: string])[];
  chosen: T[];
  onChange: (chosen: T[]) => void;
}

export function Checks<T extends string>({ label, options, chosen, onChange }: ChecksProps<T>) {
  return (
    <fieldset className="flex min-w-0 flex-wrap gap-x-5 gap-y-1">
      <legend className="mb-1.5 text-sm font-medium">{label}</legend>
      {options.map(([value, text]) => (
        <Check
          key={value}
          checked={chosen.includes(value)}
          onChange={(on) => onChange(on ? [...chosen, value] : chosen.filter((other) => other !== value))}
        >
          {text}
        </Check>
      ))}
    </fieldset>
  );
}
