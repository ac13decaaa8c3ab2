import { Ellipsis, ShieldCheck, Trash2 } from "lucide-react";
import { useState } from "react";
import { useMe } from "../account/me";
import { deleteWorkspace, type Workspace } from "../api/workspaces";
import { IconButton } from "../ui/button";
import { ActionDialog } from "../ui/dialog";
import { Menu, MenuItem } from "../ui/menu";
import { AccessDialog } from "./access";

export function WorkspaceMenu({ workspace, onDeleted }: { workspace: Workspace; onDeleted?: () => void }) {
  const [deleting, setDeleting] = useState(false);
  const [granting, setGranting] = useState(false);
  const whose = workspace.ownerId === useMe().id ? "" : `${workspace.ownerLogin}'s `;
  return (
    <>
      <Menu
        trigger={<IconButton icon={Ellipsis} label={`Actions for ${workspace.name}`} className="relative" />}
      >
        {!whose && (
          <MenuItem icon={ShieldCheck} onSelect={() => setGranting(true)}>
            Credentials and hosts…
          </MenuItem>
        )}
        <MenuItem icon={Trash2} destructive onSelect={() => setDeleting(true)}>
          Delete workspace…
        </MenuItem>
      </Menu>
      {granting && <AccessDialog workspace={workspace} onClose={() => setGranting(false)} />}
      {deleting && (
        <ActionDialog
          destructive
          title={`Delete ${whose}${workspace.name}?`}
          description="Its machine and every file on it are destroyed, including work that has not been pushed. This cannot be undone."
          verb="Delete workspace"
          action={() => deleteWorkspace(workspace.id).then(onDeleted)}
          onClose={() => setDeleting(false)}
        />
      )}
    </>
  );
}
