import { expect, given, inspect, test } from "./berth";

test("the printed link makes the GitHub App, and signs the owner in", async ({ page }) => {
  await page.goto(given("signInLink"));
  await page.getByLabel("pull requests").check();
  await page.getByLabel("Organisation").fill("acme");
  await inspect(page, "setup");
  await page.getByRole("button", { name: "Create the App on GitHub" }).click();
  await expect(page.getByText("You have no workspaces")).toBeVisible();
  await page.getByRole("link", { name: "Team" }).click();
  await expect(page.getByLabel("Role of owner")).toHaveValue("owner");
});
