import { readFile } from "node:fs/promises";
import { cue, expect, given, inspect, test } from "./berth";

test("files, changes, a hot-reloading preview, and a login from the command line", async ({
  page,
  context,
  terminal,
  allowError,
}) => {
  allowError(
    /status of 403|blocked by CORS|net::ERR_(FAILED|BLOCKED_BY_RESPONSE)|WebSocket connection|favicon/,
  );
  await page.goto(given("signInLink"));
  await page.getByRole("link", { name: "app", exact: true }).click();
  await expect(page).toHaveURL(/terminal=/);

  await test.step("a dropped file is uploaded, and its path typed", async () => {
    await terminal.atPrompt();
    await page.keyboard.type("cat ");
    const dataTransfer = await page.evaluateHandle(() => {
      const transfer = new DataTransfer();
      transfer.items.add(new File(["dropped in\n"], "it's <b>.txt"));
      return transfer;
    });
    await page.getByRole("region", { name: "Terminal 1" }).dispatchEvent("drop", { dataTransfer });
    await expect.poll(() => terminal.typed).toContain("uploads/it");
    await page.keyboard.press("Enter");
    await terminal.shows("dropped in");
  });

  await test.step("it can be found and downloaded", async () => {
    await page.getByRole("button", { name: "Files" }).click();
    await page.getByRole("button", { name: "uploads" }).click();
    await inspect(page, "files");
    const download = page.waitForEvent("download");
    await page.getByRole("link", { name: "it's <b>.txt" }).click();
    expect(await readFile(await (await download).path(), "utf8")).toBe("dropped in\n");
  });

  await page.getByRole("tab", { name: "Ports" }).click();
  const opened = context.waitForEvent("page");
  await page.getByRole("link", { name: `Open port ${given("port")}` }).click();
  const preview = await opened;

  await test.step("Vite reloads a module through the preview", async () => {
    await expect(preview.locator("h1")).toHaveText("first");
    await preview.evaluate(() => (document.title = "not reloaded"));
    await cue("edit");
    await expect(preview.locator("h1")).toHaveText("second");
    await expect(preview).toHaveTitle("not reloaded");
  });

  await test.step("the app can act on neither Berth nor another preview", async () => {
    const other = await context.newPage();
    const sibling = preview.url().replace(`--${given("port")}`, `--${given("otherPort")}`);
    await other.goto(sibling);
    await expect(other.getByText("the other app")).toBeVisible();
    await preview.evaluate(
      (urls) =>
        Promise.allSettled(
          urls.map((url) => fetch(url, { method: "POST", mode: "no-cors", credentials: "include" })),
        ),
      [`${sibling}attack`, `${given("url")}/auth/logout`],
    );
  });

  await page.bringToFront();
  await page.getByRole("tab", { name: "Changes" }).click();
  await expect(page.getByRole("group").filter({ hasText: "main.js" })).toContainText(/-.*first.*\+.*second/s);
  await inspect(page, "changes");

  await page.goto(given("loginLink"));
  await expect(page.getByText(new RegExp(`^${given("loginCode")}$`, "i"))).toBeVisible();
  await inspect(page, "login");
  await page.getByRole("button", { name: "Approve" }).click();
  await expect(page.getByText("Approved.")).toBeVisible();
  await page.goto("/account");
  await expect(page.getByText("Command line on")).toBeVisible();
  await inspect(page, "account");
});
