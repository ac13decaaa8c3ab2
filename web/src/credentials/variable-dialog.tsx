import { useState } from "react";
import { saveCredential } from "../api/credentials";
import { ActionDialog } from "../ui/dialog";
import { Field } from "../ui/field";

interface Props {
  /** The variable to replace, if there is one. */
  name?: string;
  /** Every credential's name. Saving under one of them would replace it unasked. */
  taken: string[];
  onClose: () => void;
}

export function VariableDialog({ name: existing, taken, onClose }: Props) {
  const [name, setName] = useState(existing ?? "");
  const [value, setValue] = useState("");

  async function save() {
    if (!existing && taken.includes(name))
      throw new Error(`You already have ${name}. Choose another name, or replace that one.`);
    await saveCredential(name, { kind: "variable", value });
  }

  return (
    <ActionDialog
      title={existing ? `Replace ${existing}` : "Add a variable"}
      description="New shells get it as it is, so anything that runs in your workspaces can read it."
      verb="Save variable"
      action={save}
      onClose={onClose}
    >
      {!existing && (
        <Field
          label="Name"
          className="font-mono"
          placeholder="EDITOR"
          pattern="[A-Za-z_][A-Za-z0-9_]*"
          hint="Letters, digits and underscores; not starting with a digit."
          value={name}
          onChange={setName}
        />
      )}
      <Field label="Value" className="font-mono" value={value} onChange={setValue} />
    </ActionDialog>
  );
}
