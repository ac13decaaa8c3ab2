import type { Terminal } from "../api/terminals";

export interface Tab {
  key: string;
  /** Unset until a new shell has started. */
  id?: string;
  name: string;
  /** It has been looked at, so it has a screen, which is kept even after its shell ends. */
  opened: boolean;
}

export interface Tabs {
  all: Tab[];
  active?: string;
  /** How many shells this page has started. */
  started: number;
}

export type Change =
  | { type: "add" }
  | { type: "select" | "remove"; key: string }
  | { type: "attach"; key: string; id: string }
  | { type: "list"; terminals: Terminal[] };

/** Shows the wanted terminal, else the first, else a new one. */
export function firstTabs(terminals: Terminal[], wanted: string | null): Tabs {
  const tabs = changeTabs({ all: [], started: 0 }, { type: "list", terminals });
  const first = terminals.find(({ id }) => id === wanted) ?? terminals[0];
  return changeTabs(tabs, first ? { type: "select", key: first.id } : { type: "add" });
}

export function changeTabs(tabs: Tabs, change: Change): Tabs {
  const { all } = tabs;
  switch (change.type) {
    case "add": {
      const key = `new ${tabs.started}`;
      return {
        all: [...all, { key, name: "Terminal", opened: true }],
        active: key,
        started: tabs.started + 1,
      };
    }
    case "select":
      return { ...tabs, all: edit(all, change.key, { opened: true }), active: change.key };
    case "remove": {
      const rest = all.filter(({ key }) => key !== change.key);
      if (tabs.active !== change.key) return { ...tabs, all: rest };
      const next = rest[all.findIndex(({ key }) => key === change.key)] ?? rest.at(-1);
      return next
        ? changeTabs({ ...tabs, all: rest }, { type: "select", key: next.key })
        : { ...tabs, all: [], active: undefined };
    }
    case "attach": {
      // The list may have told of this shell before the shell itself did.
      const twin = all.find(({ id }) => id === change.id);
      const rest = edit(all, change.key, { id: change.id, ...(twin && { name: twin.name }) }).filter(
        (tab) => tab !== twin,
      );
      return { ...tabs, all: rest, active: twin?.key === tabs.active ? change.key : tabs.active };
    }
    case "list": {
      const names = new Map(change.terminals.map(({ id, name }) => [id as string | undefined, name]));
      const kept = all
        .filter((tab) => tab.opened || names.has(tab.id))
        .map((tab) => ({ ...tab, name: names.get(tab.id) ?? tab.name }));
      const added = change.terminals
        .filter(({ id }) => !all.some((tab) => tab.id === id))
        .map(({ id, name }) => ({ key: id, id, name, opened: false }));
      const merged = { ...tabs, all: [...kept, ...added] };
      return tabs.active === undefined && added[0]
        ? changeTabs(merged, { type: "select", key: added[0].key })
        : merged;
    }
  }
}

function edit(all: Tab[], key: string, change: Partial<Tab>): Tab[] {
  return all.map((tab) => (tab.key === key ? { ...tab, ...change } : tab));
}
