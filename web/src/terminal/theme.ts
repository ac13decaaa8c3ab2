import type { ITheme } from "@xterm/xterm";

export const darkMode = matchMedia("(prefers-color-scheme: dark)");

const light: ITheme = {
  black: "#171c22",
  red: "#bf2b32",
  green: "#1a7f4b",
  yellow: "#935a00",
  blue: "#1a5fc4",
  magenta: "#8a3fc0",
  cyan: "#0a6a8c",
  white: "#c5cbd3",
  brightBlack: "#5a6470",
  brightRed: "#cf3a41",
  brightGreen: "#17854c",
  brightYellow: "#a06400",
  brightBlue: "#246bd3",
  brightMagenta: "#9a4bd2",
  brightCyan: "#0c7ba3",
  brightWhite: "#ffffff",
};

const dark: ITheme = {
  black: "#252c34",
  red: "#f58a8a",
  green: "#55c48a",
  yellow: "#e3b04f",
  blue: "#74aefa",
  magenta: "#c79bf2",
  cyan: "#5fc0e0",
  white: "#c9ced6",
  brightBlack: "#808b98",
  brightRed: "#ffa8a8",
  brightGreen: "#7adba8",
  brightYellow: "#f2c974",
  brightBlue: "#96c3ff",
  brightMagenta: "#d9b8fa",
  brightCyan: "#8fd8ef",
  brightWhite: "#ffffff",
};

/** The page's own colours, with sixteen more for programs. */
export function currentTheme(): ITheme {
  const style = getComputedStyle(document.documentElement);
  const role = (name: string) => style.getPropertyValue(`--color-${name}`);
  return {
    ...(darkMode.matches ? dark : light),
    background: role("surface"),
    foreground: role("ink"),
    cursor: role("accent"),
    cursorAccent: role("surface"),
    selectionBackground: `${role("accent")}55`,
  };
}

export function matchColours() {
  const [match, active] = darkMode.matches ? ["#4a3d1c", "#7a5c14"] : ["#fbeab8", "#f5c84c"];
  return {
    matchBackground: match,
    matchOverviewRuler: match,
    activeMatchBackground: active,
    activeMatchColorOverviewRuler: active,
  };
}
