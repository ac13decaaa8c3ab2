import { useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { credentialsQuery } from "../api/credentials";
import { integrationsQuery, isApp } from "../api/integrations";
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
    useQuery(credentialsQuery).data?.filter(({ kind }) => kind !== "hetzner" && kind !== "e2b") ?? [];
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

/** The MCP apps that the user has connected. */
export function useApps() {
  return useQuery(integrationsQuery).data?.filter((service) => service.connected && isApp(service)) ?? [];
}

export function AppPicker(props: { chosen: string[]; onChange: (chosen: string[]) => void }) {
  const apps = useApps();
  const plain = (id: string) => id.replace(/^direct:/, "");
  const options = new Map(props.chosen.map((id) => [plain(id), id]));
  for (const { id, title } of apps) options.set(plain(id), title);
  return (
    options.size > 0 && (
      <Checks
        label="MCP apps that it may reach"
        options={[...options]}
        chosen={props.chosen.map(plain)}
        onChange={props.onChange}
      />
    )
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
  const [integrations, setIntegrations] = useState(workspace.integrations ?? []);
  const [hosts, setHosts] = useState(workspace.allowedHosts?.join(", ") ?? "");
  return (
    <ActionDialog
      title={`What ${workspace.name} may use`}
      description="The gateway follows at once. New terminals get the new variables."
      verb="Save"
      action={() =>
        changeWorkspace(workspace.id, {
          credentials,
          integrations,
          allCredentials: !credentials,
          allowedHosts: words(hosts),
        })
      }
      onClose={onClose}
    >
      <CredentialPicker chosen={credentials} onChange={setCredentials} />
      <AppPicker chosen={integrations} onChange={setIntegrations} />
      {workspace.egress === "allowlist" && <AllowedHosts value={hosts} onChange={setHosts} />}
    </ActionDialog>
  );
}
