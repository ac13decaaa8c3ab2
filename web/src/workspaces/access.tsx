import { useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { credentialsQuery } from "../api/credentials";
import { changeWorkspace, type Workspace } from "../api/workspaces";
import { Check, Checks } from "../ui/choice";
import { ActionDialog } from "../ui/dialog";
import { Field } from "../ui/field";
import { words } from "../ui/format";

interface CredentialsProps {
  /** Undefined gives it all of them. */
  chosen?: string[];
  onChange: (chosen?: string[]) => void;
}

export function CredentialPicker({ chosen, onChange }: CredentialsProps) {
  const givable =
    useQuery(credentialsQuery).data?.filter(({ kind }) => kind === "secret" || kind === "variable") ?? [];
  const names = givable.map(({ name }) => name);
  return (
    <>
      <Check
        checked={!chosen}
        onChange={(all) => onChange(all ? undefined : [])}
        hint="Those that you add later too."
      >
        Give it all my credentials
      </Check>
      {chosen && names.length > 0 && (
        <Checks
          label="Only these"
          options={names.map((name) => [name, name] as const)}
          chosen={chosen.filter((name) => names.includes(name))}
          onChange={onChange}
        />
      )}
    </>
  );
}

export function AllowedHosts(props: { value: string; onChange: (value: string) => void }) {
  return (
    <Field
      label="Allowed hosts"
      optional
      placeholder="example.com, *.example.org"
      hint="Besides its repository's host, and those that its secrets are bound to."
      {...props}
    />
  );
}

export function AccessDialog({ workspace, onClose }: { workspace: Workspace; onClose: () => void }) {
  const [credentials, setCredentials] = useState(workspace.credentials);
  const [hosts, setHosts] = useState(workspace.allowedHosts?.join(", ") ?? "");
  return (
    <ActionDialog
      title={`What ${workspace.name} may use`}
      description="The gateway follows at once. New terminals get the new variables."
      verb="Save"
      action={() =>
        changeWorkspace(workspace.id, {
          credentials,
          allCredentials: !credentials,
          allowedHosts: words(hosts),
        })
      }
      onClose={onClose}
    >
      <CredentialPicker chosen={credentials} onChange={setCredentials} />
      {workspace.egress === "allowlist" && <AllowedHosts value={hosts} onChange={setHosts} />}
    </ActionDialog>
  );
}
