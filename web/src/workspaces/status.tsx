import type { Workspace } from "../api/workspaces";

const changing = "bg-accent motion-safe:animate-pulse";

const looks = {
  provisioning: { label: "Starting", dot: changing },
  running: { label: "Running", dot: "bg-good" },
  unreachable: { label: "Unreachable", dot: "bg-warn" },
  stopping: { label: "Stopping", dot: changing },
  stopped: { label: "Stopped", dot: "bg-edge" },
  deleting: { label: "Deleting", dot: changing },
  failed: { label: "Failed", dot: "bg-bad" },
};

export function Status({ workspace: { status, connected } }: { workspace: Workspace }) {
  const { label, dot } = looks[status === "running" && !connected ? "unreachable" : status];
  return (
    <span className="inline-flex shrink-0 items-center gap-2 text-sm">
      <span className={`size-2 rounded-full ${dot}`} />
      {label}
    </span>
  );
}
