import { cue, expect, given, inspect, test } from "./berth";

test("a task ends in the same transcript after a reload, and after a kill", async ({ page, allowError }) => {
  test.slow();
  allowError(/WebSocket connection to .* failed|net::ERR_|status of (404|503)/);
  const fetched: string[] = [];
  page.on("request", (request) => fetched.push(request.url()));
  const transcript = page.getByRole("log");
  const endings = new Set<string | null>();
  await page.goto(given("signInLink"));

  for (const [model, interrupt] of [
    ["Claude New", () => inspect(page, "chat-running")],
    ["gpt-new", () => page.reload()],
    ["Claude New", () => cue("kill")],
  ] as const) {
    await page.getByRole("link", { name: "Chat" }).click();
    await page.getByLabel("Model").selectOption(model);
    await page.getByLabel("Workspace").selectOption("app");
    if (endings.size === 0) await inspect(page, "chat-new");
    await cue("hold");
    await page.getByLabel("Message", { exact: true }).fill("Mend the sum");
    await page.keyboard.press("Enter");
    await expect(transcript).toContainText(/Pushing$/);
    await expect(page.getByRole("button", { name: "Stop" })).toBeVisible();
    await interrupt();
    await expect(transcript).toContainText(/Pushing$/);
    await cue("release");
    await page.getByRole("button", { name: "Allow once" }).click();
    await expect(transcript.locator("pre")).toHaveText("echo 4");
    await expect(page.getByRole("button", { name: "Stop" })).toBeHidden();
    endings.add(await transcript.textContent());
  }
  expect([...endings]).toHaveLength(1);

  await expect(page.getByText("PASS", { exact: true })).toBeHidden();
  await transcript.locator("summary", { hasText: "sh test.sh" }).click();
  await expect(page.getByText("PASS", { exact: true })).toBeVisible();
  await expect(transcript).toContainText("whoami as consenter");
  await expect(transcript).toContainText("<img src=x onerror=alert(1)>");
  await expect(transcript.locator("img, a")).toHaveCount(0);
  expect(fetched.filter((url) => url.includes("example.com"))).toEqual([]);
  await expect(page.getByText("400 tokens read, 40 written")).toBeVisible();
  await page.getByRole("button", { name: "Diff" }).click();
  await inspect(page, "chat");

  const choose = async (item: string) => {
    await page.getByRole("button", { name: "Actions for this conversation" }).click();
    await page.getByRole("menuitem", { name: item }).click();
  };
  await choose("Title");
  await page.getByLabel("Title", { exact: true }).fill("Renamed");
  await page.keyboard.press("Enter");
  await expect(page.getByRole("link", { name: "Renamed" })).toBeVisible();
  await choose("Archive");
  await page.getByRole("button", { name: "Archive" }).click();
  await expect(page.getByRole("dialog")).toBeHidden();
  await expect(page.getByRole("link", { name: "Renamed" })).toBeHidden();
  await page.getByRole("link", { name: "Terminal" }).click();
  await expect(page).toHaveURL(/workspaces/);
});
