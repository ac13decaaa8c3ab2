import { expect, openWorkspace, test } from "./berth";
import { launchOptions } from "./chromium";

test.use({ launchOptions: launchOptions({ webgl: true }) });

test("the terminal draws with WebGL, and with the DOM once that is lost", async ({ page, terminal }) => {
  await openWorkspace(page);
  await page.getByRole("button", { name: "Terminal actions" }).click();
  await page.getByRole("menuitem", { name: "screen reader mode on" }).click();
  const spoken = page.locator(".xterm-accessibility-tree");
  await expect(spoken).toContainText("$");
  await page.keyboard.type("echo drawn$((6*7))\n");
  await expect(spoken).toContainText("drawn42");
  await expect(terminal.rows).toHaveCount(0);

  await page.locator(".xterm canvas").evaluateAll((canvases: HTMLCanvasElement[]) => {
    for (const canvas of canvases)
      canvas.getContext("webgl2")?.getExtension("WEBGL_lose_context")?.loseContext();
  });
  await terminal.shows("drawn42");
});
