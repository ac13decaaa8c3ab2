import type { Page } from "@playwright/test";
import { createHash } from "node:crypto";
import { expect, inspect, openWorkspace, test } from "./berth";

test.use({ permissions: ["clipboard-read", "clipboard-write"] });
test.beforeEach(({ page, terminal }) => openWorkspace(page).then(() => terminal.atPrompt()));

async function paste(page: Page, text: string) {
  await page.evaluate((copied) => navigator.clipboard.writeText(copied), text);
  await page.keyboard.press("Control+Shift+V");
}

test("vim shows the same screen after a reload, and nothing is typed into it", async ({ page, terminal }) => {
  await terminal.run("seq -f 'line %g' 500 > lines; vim --clean -n -c 'set number' lines");
  await terminal.shows("  1 line 1");
  await page.keyboard.type("250GA 日本語");
  await page.keyboard.press("Escape");
  await page.keyboard.type(":echo 'set' . 'tled'\n");
  await terminal.shows(/^settled .*250,/);
  const before = await terminal.lines();

  terminal.typed = "";
  await page.reload();
  await expect.poll(() => terminal.lines()).toEqual(before);
  await page.keyboard.press("ArrowUp");
  await terminal.shows(/249,/);
  // Application cursor keys are still on. Focus reports are vim's own wish.
  expect(terminal.typed.replaceAll("\x1b[I", "")).toBe("\x1bOA");
});

test("a full-screen program is redrawn when its set-up has left the scrollback", async ({
  page,
  terminal,
}) => {
  await terminal.run("seq -f 'a line of the long file, number %g' 50000 > long; vim --clean -n long");
  await terminal.shows("a line of the long file, number 1");
  await page.keyboard.type(":for i in range(1000) | redraw! | endfor | echo 'set' . 'tled'\n");
  await terminal.shows(/^settled .*1,1/);
  const before = await terminal.lines();
  await page.reload();
  await expect.poll(async () => (await terminal.lines()).slice(0, -1)).toEqual(before.slice(0, -1));
  await page.keyboard.type(":q\n");
  await terminal.atPrompt();
  expect(await terminal.lines()).not.toContain(before[0]);
});

test("old questions are not answered again after a reload", async ({ page, terminal }) => {
  await terminal.run(String.raw`read -rsd R -p $'\e[c\e[6n'; echo answered`);
  await terminal.shows("answered");
  terminal.typed = "";
  await page.reload();
  await terminal.run("echo $((6*7))");
  await terminal.shows("42");
  expect(terminal.typed).toBe("echo $((6*7))\r");
});

test("a viewer that was away resumes at the exact byte, or is told of its redraw", async ({
  page,
  context,
  terminal,
}) => {
  const other = await context.newPage();
  await other.goto(page.url());
  const otherRows = other.locator(".xterm-rows");
  await expect(otherRows).toContainText("$");
  async function miss(command: string, lastLine: string) {
    const reconnect = await terminal.disconnect();
    await other.keyboard.type(`${command}\n`);
    await expect(otherRows).toContainText(lastLine);
    reconnect();
    await terminal.shows(lastLine);
  }

  await terminal.run("echo é; seq 3");
  await terminal.shows("3");
  await miss("seq 4 6; echo near$((6*7))", "near42");
  expect((await terminal.lines()).filter((line) => line.length === 1).join("")).toBe("é123456");
  await expect(page.getByText("the screen was redrawn")).toBeHidden();

  await miss("seq -f '%0100g' 15000; echo far$((6*7))", "far42");
  await expect(page.getByText("the screen was redrawn")).toBeVisible();
});

test("of two pages on one terminal, only the one in use answers a question", async ({
  page,
  context,
  terminal,
}) => {
  const other = await context.newPage();
  await other.goto(page.url());
  await expect(other.locator(".xterm-rows")).toContainText("$");
  await other.keyboard.type(String.raw`read -rsd R -p $'\e[6n'; echo answered` + "\n");
  await terminal.shows("answered");
  await terminal.run("echo $((6*7))");
  await terminal.shows("42");
  expect(terminal.typed).toBe("echo $((6*7))\r");
});

test("Ctrl-C stops a flood", async ({ page, terminal }) => {
  await terminal.run("yes flood");
  await terminal.shows("flood");
  await page.keyboard.press("Control+C");
  await terminal.atPrompt();
});

test("a paste of 1 MB arrives whole, and one that may have been cut is reported", async ({
  page,
  terminal,
}) => {
  const text = Array.from({ length: 10_000 }, (_, i) => `é${String(i).padStart(97, "0")}\n`).join("");
  await terminal.run("stty -echo; echo ready; head -c 1000000 | sha256sum; stty echo");
  await terminal.shows("ready");
  await paste(page, text);
  await terminal.shows(`${createHash("sha256").update(text).digest("hex")}  -`);
  await terminal.disconnect();
  await expect(page.getByText("may have cut it")).toBeVisible();
});

test("search finds old output, and Ctrl-C copies a selection", async ({ page, terminal }) => {
  await terminal.run("echo needle$((6*7)); seq 200; echo needle$((6*7))");
  await terminal.shows("needle42");
  await page.keyboard.press("Control+Shift+F");
  await page.getByLabel("Find in the terminal").fill("needle42");
  await expect(page.getByRole("search")).toContainText("2 of 2");
  await page.keyboard.press("Enter");
  await expect(page.getByRole("search")).toContainText("1 of 2");
  await terminal.shows("1");
  await inspect(page, "search");
  await page.keyboard.press("Escape");

  await page.keyboard.type("clear; echo word$((6*7))\n");
  await terminal.shows("word42");
  await page.mouse.dblclick(...(await terminal.pointAt("word42")));
  await page.keyboard.press("Control+C");
  await expect.poll(() => page.evaluate(() => navigator.clipboard.readText())).toBe("word42");
  expect(terminal.typed).not.toContain("\x03");
});

test("a link opens in a new page that cannot reach back", async ({ page, context, terminal, baseURL }) => {
  const link = `${baseURL ?? ""}/credentials`;
  await terminal.run(`echo ${link}`);
  await terminal.shows(link);
  const point = await terminal.pointAt(link);
  await page.mouse.move(...point);
  await expect(page.locator(".xterm-cursor-pointer")).toBeVisible();
  const [opened] = await Promise.all([context.waitForEvent("page"), page.mouse.click(...point)]);
  await expect(opened).toHaveURL(link);
  expect(await opened.evaluate(() => window.opener === null)).toBe(true);
});

test("wide characters take two columns", async ({ terminal }) => {
  await terminal.run(String.raw`IFS=';' read -rsd R -p $'日本🦀\e[6n' _ column; echo " column $column"`);
  await terminal.shows(/^日本🦀 column 7$/);
});

test("tabs keep their names and shells across a reload, and closing one ends it", async ({
  page,
  terminal,
}) => {
  const tabs = page.getByRole("navigation", { name: "Terminals" });
  await terminal.run("echo first$((6*7))");
  await page.getByRole("button", { name: "New terminal" }).click();
  await tabs.getByRole("button", { name: "Terminal 2", exact: true }).dblclick();
  await page.getByLabel("Name", { exact: true }).fill("<build>");
  await page.keyboard.press("Enter");
  await expect(page.getByRole("dialog")).toBeHidden();

  await page.reload();
  await expect(tabs.locator("[aria-current=true]")).toHaveText("<build>");
  await terminal.atPrompt();
  await page.keyboard.press("Control+Shift+L");
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await page.getByRole("button", { name: "Close terminal", exact: true }).click();
  await terminal.shows("first42");
  await expect(tabs).toHaveText("Terminal 1");

  await terminal.run("exit 3");
  await expect(page.getByText("The shell exited with code 3.")).toBeVisible();
  await inspect(page, "exited");
  await page.getByRole("button", { name: "Start a new shell" }).click();
  await terminal.run("echo again$((6*7))");
  await terminal.shows("again42");
  await expect(tabs).toHaveText("Terminal 1");
});

test.describe("on a phone", () => {
  test.use({ viewport: { width: 390, height: 664 }, hasTouch: true, isMobile: true });

  test("the extra keys reach the shell, and a swipe scrolls", async ({ page, context, terminal }) => {
    await terminal.run("seq 100; cat -vT");
    await terminal.shows("100");
    for (const name of ["Esc", "Tab", "Up", "Ctrl", "Left"])
      await page.getByRole("button", { name, exact: true }).tap();
    await page.keyboard.press("Enter");
    await terminal.shows("^[^I^[[A^[[1;5D");
    await page.getByRole("button", { name: "Ctrl", exact: true }).tap();
    await page.keyboard.type("c");
    await terminal.atPrompt();
    await inspect(page, "phone");

    const finger = await context.newCDPSession(page);
    for (const [type, y] of [
      ["touchStart", 200],
      ["touchMove", 300],
      ["touchMove", 550],
    ] as const) {
      await finger.send("Input.dispatchTouchEvent", { type, touchPoints: [{ x: 150, y }] });
    }
    await terminal.shows("70");
  });
});
