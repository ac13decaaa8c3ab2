import { useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { connect, trustQuery, type Integration } from "../api/integrations";
import { Check } from "../ui/choice";
import { Copyable } from "../ui/copy";
import { ActionDialog } from "../ui/dialog";
import { Field } from "../ui/field";
import { Pending } from "../ui/pending";

export function ConnectDialog({ service, onClose }: { service: Integration; onClose: () => void }) {
  const { id, title, auth, way, fields, keysUrl } = service;
  const [values, setValues] = useState<Record<string, string>>({});
  const [asks, setAsks] = useState(false);
  return (
    <ActionDialog
      title={`Connect ${title}`}
      description={
        <>
          {auth === "oauth2" && `You will be sent to ${title} to give consent. `}
          {auth === "iam_role"
            ? "Workspaces get an hour's credentials at a time. "
            : "The key stays in Berth. "}
          {keysUrl && (
            <a href={keysUrl} target="_blank" rel="noreferrer" className="link">
              Make a key
            </a>
          )}
        </>
      }
      verb="Connect"
      action={() => connect(id, { values, approval: asks ? "writes" : "none" })}
      onClose={onClose}
    >
      {auth === "iam_role" && <TrustPolicy />}
      {fields?.map(({ name, label, example, secret, optional }) => (
        <Field
          key={name}
          label={label}
          type={secret ? "password" : "text"}
          placeholder={example}
          optional={optional}
          value={values[name] ?? ""}
          onChange={(value) => setValues({ ...values, [name]: value })}
        />
      ))}
      {way !== "cloud_cli" && <Approval checked={asks} onChange={setAsks} />}
    </ActionDialog>
  );
}

function TrustPolicy() {
  const query = useQuery(trustQuery);
  if (!query.data) return <Pending query={query} />;
  return (
    <div className="grid gap-1.5">
      <p className="text-sm">Give the role this trust policy. Its external id is yours alone.</p>
      <Copyable label="the trust policy" text={JSON.stringify(query.data.policy)} />
    </div>
  );
}

function Approval(props: { checked: boolean; onChange: (checked: boolean) => void }) {
  return <Check {...props}>Ask me before anything that may write</Check>;
}

export function OwnServerDialog({ onClose }: { onClose: () => void }) {
  const [name, setName] = useState("");
  const [url, setUrl] = useState("");
  const [value, setValue] = useState("");
  const [asks, setAsks] = useState(false);
  const brokered = name.includes(":");
  return (
    <ActionDialog
      title="Add an MCP server"
      description="Any server that speaks streamable HTTP. For a broker's app, name it pipedream:APP or composio:APP."
      verb="Connect"
      action={() =>
        connect(name.trim().toLowerCase(), {
          ...(brokered ? {} : { url, value }),
          approval: asks ? "writes" : "none",
        })
      }
      onClose={onClose}
    >
      <Field label="Name" value={name} onChange={setName} />
      {!brokered && (
        <>
          <Field
            label="URL"
            type="url"
            placeholder="https://mcp.example.com/mcp"
            value={url}
            onChange={setUrl}
          />
          <Field
            label="API key"
            type="password"
            optional
            hint="Without one, Berth uses OAuth if the server asks."
            value={value}
            onChange={setValue}
          />
        </>
      )}
      <Approval checked={asks} onChange={setAsks} />
    </ActionDialog>
  );
}
