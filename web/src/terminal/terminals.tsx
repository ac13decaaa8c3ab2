import { useQuery } from "@tanstack/react-query";
import { Plus, SquareTerminal } from "lucide-react";
import { useEffect, useReducer, useRef, useState } from "react";
import { useSearchParams } from "wouter";
import { closeTerminal, refreshTerminals, terminalsQuery, type Terminal } from "../api/terminals";
import { Button } from "../ui/button";
import { ActionDialog } from "../ui/dialog";
import { Empty } from "../ui/empty";
import { Pending, Waiting } from "../ui/pending";
import { Pane } from "./pane";
import { RenameDialog } from "./rename-dialog";
import type { Session } from "./session";
import { TabBar } from "./tab-bar";
import { changeTabs, firstTabs, type Tab } from "./tabs";
import { TerminalMenu, useScreenReaderMode } from "./terminal-menu";

interface Props {
  workspaceId: string;
  connected: boolean;
  /** The user may only watch the terminals that others have opened. */
  watching: boolean;
}

export default function Terminals(props: Props) {
  const { workspaceId, connected, watching } = props;
  const query = useQuery({ ...terminalsQuery(workspaceId), enabled: connected });
  if (watching && query.data?.length === 0) return <Waiting>Waiting for someone to open a terminal…</Waiting>;
  if (query.data) return <TabbedTerminals {...props} terminals={query.data} />;
  if (!connected) return <Waiting>Waiting for the machine to connect…</Waiting>;
  return (
    <div className="mx-auto w-full max-w-md p-4">
      <Pending query={query} />
    </div>
  );
}

function TabbedTerminals({ workspaceId, connected, watching, terminals }: Props & { terminals: Terminal[] }) {
  const [search, setSearch] = useSearchParams();
  const wanted = search.get("terminal");
  const [tabs, change] = useReducer(changeTabs, undefined, () => firstTabs(terminals, wanted));
  const [session, setSession] = useState<Session>();
  const [closing, setClosing] = useState<Tab>();
  const [renaming, setRenaming] = useState<Tab>();
  const [screenReader, setScreenReader] = useScreenReaderMode();
  const activeButton = useRef<HTMLButtonElement>(null);
  const active = tabs.all.find(({ key }) => key === tabs.active);
  const activeId = active?.id;

  useEffect(() => change({ type: "list", terminals }), [terminals]);
  // The address names the terminal, so that a reload comes back to it.
  useEffect(() => {
    if (activeId && activeId !== wanted) setSearch({ terminal: activeId }, { replace: true });
  }, [activeId, wanted, setSearch]);

  const add = () => change({ type: "add" });
  const remove = ({ key }: Tab) => change({ type: "remove", key });
  const isRunning = (tab: Tab) => terminals.some(({ id }) => id === tab.id);

  return (
    <>
      <TabBar
        tabs={tabs}
        activeButton={activeButton}
        running={terminals.length}
        onAdd={watching ? undefined : add}
        onSelect={(tab) => (tab === active ? session?.focus() : change({ type: "select", key: tab.key }))}
        onRename={(tab) => isRunning(tab) && setRenaming(tab)}
        onClose={(tab) => (isRunning(tab) ? setClosing(tab) : remove(tab))}
      >
        {session && active && (
          <TerminalMenu
            session={session}
            screenReader={screenReader}
            onScreenReader={setScreenReader}
            onRename={isRunning(active) ? () => setRenaming(active) : undefined}
          />
        )}
      </TabBar>
      {tabs.all.map(
        (tab) =>
          tab.opened && (
            <Pane
              key={tab.key}
              workspaceId={workspaceId}
              tab={tab}
              active={tab === active}
              connected={connected}
              screenReader={screenReader}
              onActive={setSession}
              onAttach={(id) => {
                change({ type: "attach", key: tab.key, id });
                void refreshTerminals(workspaceId);
              }}
              onLeave={() => activeButton.current?.focus()}
              onRestart={() => {
                add();
                remove(tab);
              }}
            />
          ),
      )}
      {!active && <NoTerminals onAdd={add} />}
      {renaming?.id && (
        <RenameDialog
          workspaceId={workspaceId}
          id={renaming.id}
          name={renaming.name}
          onClose={() => setRenaming(undefined)}
        />
      )}
      {closing && (
        <ActionDialog
          destructive
          title={`Close ${closing.name}?`}
          description="Its shell and every program running in it are ended. Your files are kept."
          verb="Close terminal"
          action={async () => {
            if (closing.id) await closeTerminal(workspaceId, closing.id);
            remove(closing);
          }}
          onClose={() => setClosing(undefined)}
        />
      )}
    </>
  );
}

function NoTerminals({ onAdd }: { onAdd: () => void }) {
  const open = (
    <Button look="primary" onClick={onAdd}>
      <Plus />
      Open a terminal
    </Button>
  );
  return (
    <div className="flex-1 overflow-y-auto bg-surface pt-[10vh]">
      <Empty icon={SquareTerminal} title="No terminal is open" action={open}>
        A terminal keeps running when you leave the page, until you close it.
      </Empty>
    </div>
  );
}
