import { useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { useMe } from "../account/me";
import { deleteWorkspace, workQuery, type Workspace } from "../api/workspaces";
import { Callout } from "../ui/callout";
import { Check } from "../ui/choice";
import { ActionDialog } from "../ui/dialog";

interface Props {
  workspace: Workspace;
  onDeleted?: () => void;
  onClose: () => void;
}

export function DeleteDialog({ workspace, onDeleted, onClose }: Props) {
  const mine = workspace.ownerId === useMe().id;
  const [abandon, setAbandon] = useState(false);
  return (
    <ActionDialog
      destructive
      title={`Delete ${mine ? "" : `${workspace.ownerLogin}'s `}${workspace.name}?`}
      description={
        workspace.provider === "manual"
          ? "Its agent is shut out for good. The machine and its files stay as they are."
          : "Its machine and every file on it are destroyed, including work that has not been pushed. This cannot be undone."
      }
      verb="Delete workspace"
      action={() => deleteWorkspace(workspace.id, abandon).then(onDeleted)}
      onClose={onClose}
    >
      {mine && <UnsavedWork workspaceId={workspace.id} />}
      {workspace.status === "failed" && workspace.price && (
        <Check
          checked={abandon}
          onChange={setAbandon}
          hint="For when its token no longer works. Its machine may stay on your bill."
        >
          Forget it without asking the provider
        </Check>
      )}
    </ActionDialog>
  );
}

const count = (n: number, one: string, many: string) => n > 0 && `${n} ${n === 1 ? one : many}`;

function UnsavedWork({ workspaceId }: { workspaceId: string }) {
  const { data: work, isFetching } = useQuery(workQuery(workspaceId));
  if (isFetching) return <Callout tone="info">Looking for unsaved work…</Callout>;
  return (
    <>
      {work?.repositories.map(({ path, changed, files, unpushed, stashes }) => (
        <Callout key={path} tone="warn">
          <strong className="font-semibold">~/{path}</strong> has{" "}
          {[
            count(changed, "uncommitted file", "uncommitted files"),
            count(unpushed, "unpushed commit", "unpushed commits"),
            count(stashes, "stash", "stashes"),
          ]
            .filter(Boolean)
            .join(", ")}
          .{files && <p className="font-mono">{files.join(", ") + (changed > files.length ? ", …" : "")}</p>}
        </Callout>
      ))}
      {!work?.known && (
        <Callout tone="warn">Berth could not check all of its repositories for unsaved work.</Callout>
      )}
      {work?.known && work.repositories.length === 0 && (
        <Callout tone="info">Its repositories have nothing uncommitted or unpushed.</Callout>
      )}
    </>
  );
}
