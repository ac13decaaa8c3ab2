import { useQuery } from "@tanstack/react-query";
import { portsQuery } from "../api/files";
import { Pending } from "../ui/pending";

export function Ports({ workspaceId }: { workspaceId: string }) {
  const query = useQuery(portsQuery(workspaceId));
  if (!query.data) return <Pending query={query} />;
  if (query.data.length === 0)
    return <p className="p-2 text-muted">Start a server in the terminal, and its port shows here.</p>;
  return (
    <ul className="divide-y card">
      {query.data.map(({ port, program, url }) => (
        <li key={port} className="flex items-center gap-3 px-4 py-3">
          <span className="font-mono font-medium">{port}</span>
          <span className="flex-1 truncate text-muted">{program}</span>
          {url ? (
            <a href={url} target="_blank" rel="noreferrer" aria-label={`Open port ${port}`} className="link">
              Open
            </a>
          ) : (
            <span className="text-muted">Previews need a workspace domain</span>
          )}
        </li>
      ))}
    </ul>
  );
}
