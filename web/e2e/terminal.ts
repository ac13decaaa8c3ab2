import { expect, type Locator, type Page } from "@playwright/test";

/** The terminal that a page shows, as its user sees it. */
export class Terminal {
  /** Everything that the page has typed into any shell. */
  typed = "";
  readonly rows: Locator;

  private constructor(private readonly page: Page) {
    this.rows = page.locator(".xterm-rows:visible > div");
  }

  static async watch(page: Page): Promise<Terminal> {
    const terminal = new Terminal(page);
    page.on("websocket", (socket) =>
      socket.on("framesent", ({ payload }) => {
        if (typeof payload !== "string") terminal.typed += payload.toString();
      }),
    );
    await page.addInitScript(() => {
      window.WebSocket = class extends WebSocket {
        constructor(url: string | URL) {
          super(url);
          addEventListener("cut", () => this.close());
        }
      };
    });
    return terminal;
  }

  async lines(): Promise<string[]> {
    return (await this.rows.allTextContents()).map((line) => line.replaceAll("\u00a0", " ").trimEnd());
  }

  /** Waits for a line that is exactly this text, or matches this pattern. */
  async shows(line: string | RegExp) {
    await expect
      .poll(() => this.lines())
      .toContainEqual(typeof line === "string" ? line : expect.stringMatching(line));
  }

  async atPrompt() {
    await expect.poll(async () => (await this.lines()).findLast(Boolean) ?? "").toMatch(/[$#]$/);
  }

  /** Waits for the prompt, then types a command wherever the focus is. */
  async run(command: string) {
    await this.atPrompt();
    await this.page.keyboard.insertText(command);
    await this.page.keyboard.press("Enter");
  }

  /** A point on the first characters of the row that holds just this text. */
  async pointAt(line: string): Promise<[x: number, y: number]> {
    const box = await this.rows.nth((await this.lines()).indexOf(line)).boundingBox();
    if (!box) throw new Error(`"${line}" is not on the screen`);
    return [box.x + 20, box.y + box.height / 2];
  }

  /** Drops the connection, and keeps it down until the result is called. */
  async disconnect(): Promise<() => void> {
    let restore!: () => void;
    const restored = new Promise<void>((resolve) => (restore = resolve));
    await this.page.route("/api/terminal/token", (route) => restored.then(() => route.continue()), {
      times: 1,
    });
    await this.page.evaluate(() => dispatchEvent(new Event("cut")));
    await expect(this.page.getByText("Reconnecting.")).toBeVisible();
    return restore;
  }
}
