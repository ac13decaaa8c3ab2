import { useState } from "react";
import { saveCredential } from "../api/credentials";
import { ActionDialog } from "../ui/dialog";
import { Field } from "../ui/field";

interface Props {
  /** The credential to replace, if there is one. */
  name?: string;
  onClose: () => void;
}

export function HetznerDialog({ name, onClose }: Props) {
  const [value, setValue] = useState("");
  return (
    <ActionDialog
      title={name ? "Replace your Hetzner token" : "Add a Hetzner token"}
      description="Berth checks it with Hetzner and stores it encrypted. It never reaches a workspace."
      verb="Save token"
      action={() => saveCredential(name ?? "HETZNER_TOKEN", { kind: "hetzner", value })}
      onClose={onClose}
    >
      <Field
        label="API token"
        type="password"
        className="font-mono"
        value={value}
        onChange={setValue}
        hint={
          <>
            In the{" "}
            <a href="https://console.hetzner.com/" target="_blank" rel="noreferrer" className="link">
              Hetzner Console
            </a>
            , open a project, then Security → API tokens, and generate one with Read &amp; Write.
          </>
        }
      />
    </ActionDialog>
  );
}
