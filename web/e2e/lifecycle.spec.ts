import { cue, expect, given, inspect, test } from "./berth";

test("keep a workspace awake, stop and start it, and see what deleting it would lose", async ({
  page,
  terminal,
  allowError,
}) => {
  allowError(/WebSocket connection to .* failed|status of (409|50[23]) .*\/(terminals|token)$/);
  await page.goto(given("signInLink"));
  await page.getByRole("link", { name: "app", exact: true }).click();
  await expect(page).toHaveURL(/terminal=/);
  await terminal.run("echo draft > notes.txt; echo saved-$?");
  await terminal.shows("saved-0");

  await cue("warn");
  await page.reload();
  await inspect(page, "idle-warning");
  await page.getByRole("button", { name: "Keep awake" }).click();
  await expect(page.getByText("is not in use")).toBeHidden();

  await page.getByRole("button", { name: "Actions for app" }).click();
  await page.getByRole("menuitem", { name: "Stop…", exact: true }).click();
  await page.getByRole("button", { name: "Stop workspace" }).click();
  await expect(page.getByText("This workspace is stopped")).toBeVisible();
  await page.getByRole("button", { name: "Actions for app" }).click();
  await page.getByRole("menuitem", { name: "Delete workspace" }).click();
  await expect(page.getByRole("alertdialog")).toContainText("1 uncommitted file.notes.txt");
  await page.getByRole("button", { name: "Cancel" }).click();
  await page.getByRole("button", { name: "Start workspace" }).click();
  await expect(page.getByRole("status").filter({ hasText: "Running" })).toBeVisible();

  await cue("stray");
  await page.goto("/spend");
  await expect(page.getByRole("listitem").filter({ hasText: "developer / app" })).toContainText("€0.0");
  await expect(page.getByText("belongs to no workspace")).toContainText("a month");
  await inspect(page, "spend");
  await page.getByRole("button", { name: "Delete…" }).click();
  await page.getByRole("button", { name: "Delete server" }).click();
  await expect(page.getByText("belongs to no workspace")).toBeHidden();

  await page.goto("/new");
  await page.getByLabel("Workspace name").fill("own");
  await page.getByLabel("Your own machine").check();
  await page.getByRole("button", { name: "Create workspace" }).click();
  await expect(page.getByText("BERTH_BOOTSTRAP_TOKEN=")).toBeVisible();
  await inspect(page, "install-command");
});
