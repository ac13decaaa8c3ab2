import { GitBranch } from "lucide-react";
import type { Workspace } from "../api/workspaces";
import { shortRepository } from "./repository";

export function Checkout({ workspace: { repository, branch } }: { workspace: Workspace }) {
  return (
    <span className="flex min-w-0 items-center gap-1 text-sm text-muted">
      <span className="truncate">{repository ? shortRepository(repository) : "No repository"}</span>
      {branch && (
        <>
          <GitBranch className="ml-1.5 size-3.5 shrink-0" />
          <span className="max-w-40 shrink-0 truncate">{branch}</span>
        </>
      )}
    </span>
  );
}
