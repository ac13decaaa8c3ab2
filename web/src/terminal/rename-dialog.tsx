import { useState } from "react";
import { renameTerminal } from "../api/terminals";
import { ActionDialog } from "../ui/dialog";
import { Field } from "../ui/field";

interface Props {
  workspaceId: string;
  id: string;
  name: string;
  onClose: () => void;
}

export function RenameDialog({ workspaceId, id, name: current, onClose }: Props) {
  const [name, setName] = useState(current);
  return (
    <ActionDialog
      title="Rename this terminal"
      description="It has this name wherever you open the workspace."
      verb="Rename"
      action={() => renameTerminal(workspaceId, id, name.trim())}
      onClose={onClose}
    >
      <Field label="Name" maxLength={64} pattern=".*\S.*" value={name} onChange={setName} />
    </ActionDialog>
  );
}
