import { useMutation } from "@tanstack/react-query";
import { useState } from "react";
import { importCredentials, type Imported } from "../api/credentials";
import { Failure } from "../ui/callout";
import { Select } from "../ui/choice";
import { ActionDialog } from "../ui/dialog";
import { Field } from "../ui/field";
import { words } from "../ui/format";

type Row = Imported & { domains: string };

const kinds = [
  ["secret", "Secret"],
  ["variable", "Variable"],
  ["skip", "Skip"],
] as const;

export function ImportDialog({ onClose }: { onClose: () => void }) {
  const [rows, setRows] = useState<Row[]>([]);
  const preview = useMutation({
    mutationFn: (file: File) => importCredentials(file),
    onMutate: () => setRows([]),
    onSuccess: (items) =>
      setRows(items.map((item) => ({ ...item, domains: item.allowedDomains?.join(", ") ?? "" }))),
  });

  async function save() {
    if (!preview.variables || rows.length === 0) throw new Error("Choose a file that has some entries.");
    await importCredentials(
      preview.variables,
      rows.map(({ name, kind, domains }) => ({ name, kind, allowedDomains: words(domains) })),
    );
  }

  return (
    <ActionDialog
      title="Import a .env file"
      description="A secret stays off your machines. A variable is put on them as it is."
      verb="Import"
      action={save}
      onClose={onClose}
    >
      <input
        type="file"
        aria-label="File"
        className="w-full text-sm file:mr-3 file:h-9 file:rounded-lg file:border file:border-edge file:px-3.5 file:font-medium"
        onChange={({ target: { files } }) => files?.[0] && preview.mutate(files[0])}
      />
      <Failure error={preview.error} />
      {rows.map((row, i) => (
        <Entry
          key={row.name}
          row={row}
          onChange={(change) => setRows(rows.map((old, j) => (i === j ? { ...old, ...change } : old)))}
        />
      ))}
    </ActionDialog>
  );
}

function Entry({ row, onChange }: { row: Row; onChange: (change: Partial<Row>) => void }) {
  return (
    <div role="group" aria-label={row.name} className="grid gap-2 border-t pt-3 text-sm">
      <div className="grid grid-cols-[minmax(0,1fr)_8rem] items-center gap-3">
        <div>
          <p className="truncate font-mono font-medium">{row.name}</p>
          <p className="text-muted">
            {row.length} characters{row.replaces && row.kind !== "skip" && "; replaces yours"}
          </p>
        </div>
        <Select
          bare
          label="Becomes"
          value={row.kind}
          options={kinds}
          onChange={(kind) => onChange({ kind })}
        />
      </div>
      {row.kind === "skip" && row.reason && <p className="text-muted">{row.reason}</p>}
      {row.kind === "secret" && (
        <Field label="Allowed domains" value={row.domains} onChange={(domains) => onChange({ domains })} />
      )}
    </div>
  );
}
