import { useMutation, useQuery } from "@tanstack/react-query";
import { Download, Folder, Upload } from "lucide-react";
import { useRef, useState } from "react";
import { filesQuery, fileUrl, upload } from "../api/files";
import { Button } from "../ui/button";
import { Failure } from "../ui/callout";
import { formatSize } from "../ui/format";
import { Pending } from "../ui/pending";

const row =
  "flex h-8 w-full items-center gap-2.5 rounded-md px-2 text-left hover:bg-sunken pointer-coarse:h-11 [&>svg]:size-4 [&>svg]:shrink-0 [&>svg]:text-muted";

export function Browser({ workspaceId }: { workspaceId: string }) {
  const [parts, setParts] = useState(["~"]);
  const path = parts.join("/");
  const query = useQuery(filesQuery(workspaceId, path));
  const picker = useRef<HTMLInputElement>(null);
  const sending = useMutation({ mutationFn: (files: File[]) => upload(workspaceId, path, files) });
  return (
    <div className="grid grid-cols-1 gap-2">
      <div className="flex items-center justify-between gap-3 pl-2">
        <nav aria-label="Path" className="min-w-0 font-mono wrap-anywhere">
          {parts.map((part, i) => (
            <button
              key={i}
              type="button"
              className="py-1 hover:underline"
              onClick={() => setParts(parts.slice(0, i + 1))}
            >
              {part}/
            </button>
          ))}
        </nav>
        <Button busy={sending.isPending} onClick={() => picker.current?.click()}>
          <Upload />
          Upload
        </Button>
        <input
          ref={picker}
          type="file"
          multiple
          hidden
          onChange={({ target }) => sending.mutate([...(target.files ?? [])])}
        />
      </div>
      <Failure error={sending.error} />
      {!query.data && <Pending query={query} />}
      <ul>
        {query.data?.entries.map(({ name, directory, size }) => (
          <li key={name}>
            {directory ? (
              <button type="button" className={row} onClick={() => setParts([...parts, name])}>
                <Folder />
                <span className="truncate">{name}</span>
              </button>
            ) : (
              <a href={fileUrl(workspaceId, `${path}/${name}`)} download className={row}>
                <Download />
                <span className="flex-1 truncate">{name}</span>
                <span className="text-muted tabular-nums">{formatSize(size)}</span>
              </a>
            )}
          </li>
        ))}
      </ul>
      {query.data?.entries.length === 0 && <p className="px-2 text-muted">This directory is empty.</p>}
      {query.data?.truncated && <p className="px-2 text-muted">It has more entries than are shown.</p>}
    </div>
  );
}
