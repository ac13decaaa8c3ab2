import { useQuery } from "@tanstack/react-query";
import { diffQuery } from "../api/files";
import { Pending } from "../ui/pending";

const tints: Record<string, string> = { "+": "bg-good/12", "-": "bg-bad/10", "@": "text-muted" };
/** A longer file starts folded. */
const longFile = 500;

export function Changes({ workspaceId }: { workspaceId: string }) {
  const query = useQuery(diffQuery(workspaceId));
  if (!query.data) return <Pending query={query} />;
  const files = query.data.text.split(/^diff --git /m).slice(1);
  return (
    <div className="grid grid-cols-1 gap-3">
      {files.length === 0 && <p className="p-2 text-muted">Nothing has changed since the last commit.</p>}
      {files.map((file) => {
        const [head = "", ...lines] = file.trimEnd().split("\n");
        const hunks = lines.slice(
          Math.max(
            0,
            lines.findIndex((line) => line.startsWith("@@")),
          ),
        );
        return (
          <details
            key={head}
            open={hunks.length < longFile}
            className="overflow-hidden card font-mono text-xs"
          >
            <summary className="bg-sunken px-3 py-2 font-medium wrap-anywhere">
              {head.replace(/^.* "?b\/|"$/g, "")}
            </summary>
            {hunks.map((line, i) => (
              <div
                key={i}
                className={`px-3 wrap-anywhere whitespace-pre-wrap ${tints[line.charAt(0)] ?? ""}`}
              >
                {line}
              </div>
            ))}
          </details>
        );
      })}
      {query.data.truncated && (
        <p className="p-2 text-muted">The rest is too long to show. Run git diff to see it.</p>
      )}
    </div>
  );
}
