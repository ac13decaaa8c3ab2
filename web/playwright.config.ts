import { defineConfig } from "@playwright/test";
import { launchOptions } from "./e2e/chromium";

// test/e2e/browser_test.go starts Berth, then runs one spec against it.
export default defineConfig({
  testDir: "e2e",
  forbidOnly: true,
  workers: 1,
  reporter: "list",
  timeout: 180_000,
  expect: { timeout: 30_000 },
  use: {
    launchOptions: launchOptions({ webgl: false }),
    viewport: { width: 1280, height: 800 },
    actionTimeout: 30_000,
    screenshot: "only-on-failure",
  },
});
