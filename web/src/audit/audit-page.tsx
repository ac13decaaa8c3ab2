import { Download } from "lucide-react";
import { useState } from "react";
import { inTeam } from "../api/client";
import { Page } from "../layout/page";
import { buttonClass } from "../ui/button";
import { Select } from "../ui/choice";
import { Field } from "../ui/field";
import { Entries } from "./entries";

const topics = [
  "user",
  "auth",
  "request",
  "member",
  "share",
  "token",
  "credential",
  "secret",
  "cloud",
  "mcp",
  "approval",
  "conversation",
  "workspace",
  "terminal",
  "ssh",
  "command",
  "file",
  "keys",
];

export function AuditPage() {
  const [action, setAction] = useState("");
  const [outcome, setOutcome] = useState<"" | "allowed" | "refused">("");
  const [subject, setSubject] = useState("");
  const filter = { ...(action && { action }), ...(outcome && { outcome }), ...(subject && { subject }) };
  const download = (
    <a
      href={inTeam(`/api/audit/export?${new URLSearchParams(filter)}`)}
      download="audit.jsonl"
      className={buttonClass("plain")}
    >
      <Download />
      Export
    </a>
  );
  return (
    <Page
      title="Audit log"
      description="What you have done and, for its owners, the whole team."
      action={download}
    >
      <div className="grid grid-cols-1 gap-5">
        <div className="grid gap-4 sm:grid-cols-3">
          <Select
            label="About"
            value={action}
            options={[["", "Anything"], ...topics.map((topic) => [topic, topic] as const)]}
            onChange={setAction}
          />
          <Select
            label="Outcome"
            value={outcome}
            options={[
              ["", "Any"],
              ["allowed", "Allowed"],
              ["refused", "Refused"],
            ]}
            onChange={setOutcome}
          />
          <Field label="Exact name" optional value={subject} onChange={setSubject} />
        </div>
        <Entries filter={filter} empty="Nothing matches." />
      </div>
    </Page>
  );
}
