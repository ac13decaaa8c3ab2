const mac = /Mac|iPhone|iPad/.test(navigator.userAgent);

const letters = { copy: "C", paste: "V", find: "F", leave: "L" };

export type Shortcut = keyof typeof letters;

export function shortcutLabel(shortcut: Shortcut): string {
  return (mac ? "⌘" : "Ctrl+Shift+") + letters[shortcut];
}

/** Plain Ctrl belongs to the shell, but Ctrl-C over a selection is what people press to copy. */
export function shortcutFor(event: KeyboardEvent, hasSelection: boolean): Shortcut | undefined {
  if (event.altKey || !(mac ? event.metaKey : event.ctrlKey)) return undefined;
  const letter = event.key.toUpperCase();
  if (mac || event.shiftKey)
    return (Object.keys(letters) as Shortcut[]).find((name) => letters[name] === letter);
  return letter === letters.copy && hasSelection ? "copy" : undefined;
}

export type Arrow = "A" | "B" | "C" | "D";

export function arrowInput(arrow: Arrow, applicationMode: boolean): string {
  return (applicationMode ? "\x1bO" : "\x1b[") + arrow;
}

/** What a key would have sent with Ctrl held down. */
export function withControl(input: string): string {
  if (/^[a-zA-Z@[\\\]^_ ]$/.test(input)) return String.fromCharCode(input.charCodeAt(0) & 0x1f);
  // eslint-disable-next-line no-control-regex -- ESC is what it looks for
  return input.replace(/^\x1b[[O]([A-D])$/, "\x1b[1;5$1");
}
