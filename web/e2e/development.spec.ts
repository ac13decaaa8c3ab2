import { createWorkspace, expect, given, inspect, test } from "./berth";

test("a visitor is told of the link, which signs in", async ({ page }) => {
  await page.goto("/");
  await expect(page.getByText("This is a development server.")).toBeVisible();
  await page.goto(given("signInLink"));
  await page.getByRole("link", { name: "New workspace" }).click();
  await expect(page.getByRole("radio", { name: "This computer" })).toBeChecked();
  await inspect(page, "create-local");

  await page.goto("/nowhere");
  await expect(page.getByText("Nothing is at this address")).toBeVisible();
  await inspect(page, "not-found");
});

test("a bad branch is refused, and the form keeps what was typed", async ({ page, allowError }) => {
  allowError(/status of 4\d\d .*\/api\/workspaces$/);
  await page.goto(given("signInLink"));
  await page.getByRole("link", { name: "New workspace" }).click();
  await page.getByLabel("Repository").fill(given("missingRepository"));
  await page.getByLabel("Branch").fill("-x");
  await page.keyboard.press("Enter");
  await expect(page.getByRole("alert")).toContainText(/branch/i);
  await expect(page.getByLabel("Repository")).toHaveValue(given("missingRepository"));
});

test("a failed clone shows git's message and leaves a usable shell", async ({ page, terminal }) => {
  await page.goto(given("signInLink"));
  await createWorkspace(page, "broken", given("missingRepository"));
  await expect(page.getByRole("alert")).toContainText(/fatal: repository .* not found/);
  await terminal.run("echo $((6*7))");
  await terminal.shows("42");
  await inspect(page, "failed-clone");
});
