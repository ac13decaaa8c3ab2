import type { LaunchOptions } from "@playwright/test";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

function findChromium(): string {
  const found = ["chromium", "chromium-browser", "google-chrome"]
    .flatMap((name) => (process.env.PATH ?? "").split(delimiter).map((directory) => join(directory, name)))
    .find(existsSync);
  if (!found) throw new Error("Chromium is not on PATH. On Debian: apt-get install chromium");
  return found;
}

/** Without WebGL the terminal falls back to drawing with the DOM, where a spec can read it. */
export function launchOptions({ webgl }: { webgl: boolean }): LaunchOptions {
  return {
    executablePath: findChromium(),
    env: {},
    args: [
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-quic",
      "--disable-sync",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost, EXCLUDE *.localhost",
      ...(webgl
        ? ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        : ["--disable-gpu", "--disable-3d-apis"]),
    ],
  };
}
