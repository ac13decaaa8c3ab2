import { expect, test } from "vitest";
import { changeTabs, firstTabs, type Change, type Tabs } from "./tabs";

const terminals = (...ids: string[]) => ids.map((id) => ({ id, name: id.toUpperCase(), createdAt: "" }));

function shown(start: Tabs, ...changes: Change[]) {
  const { all, active } = changes.reduce(changeTabs, start);
  return all.map(({ key, name }) => (key === active ? `[${name}]` : name)).join(" ");
}

test("the page opens on the wanted terminal, else the first, else a new one", () => {
  expect(shown(firstTabs(terminals("a", "b"), "b"))).toBe("A [B]");
  expect(shown(firstTabs(terminals("a", "b"), "gone"))).toBe("[A] B");
  expect(shown(firstTabs([], "gone"))).toBe("[Terminal]");
});

test("a new shell that is listed before it attaches gets one tab", () => {
  const listed: Change = { type: "list", terminals: terminals("a") };
  expect(shown(firstTabs([], null), listed, { type: "attach", key: "new 0", id: "a" }, listed)).toBe("[A]");
});

test("an ended shell keeps its tab only if it has a screen to read", () => {
  expect(shown(firstTabs(terminals("a", "b"), "a"), { type: "list", terminals: [] })).toBe("[A]");
});

test("closing the active tab shows its neighbour", () => {
  expect(shown(firstTabs(terminals("a", "b", "c"), "b"), { type: "remove", key: "b" })).toBe("A [C]");
  expect(shown(firstTabs(terminals("a", "b"), "b"), { type: "remove", key: "b" })).toBe("[A]");
});
