import { useInfiniteQuery } from "@tanstack/react-query";
import { Ban, Check } from "lucide-react";
import { auditQuery, type AuditEntry, type AuditFilter } from "../api/audit";
import { Button } from "../ui/button";
import { Pending } from "../ui/pending";
import { Ago } from "../ui/time";

export function Entries({ filter, empty }: { filter: AuditFilter; empty: string }) {
  const query = useInfiniteQuery(auditQuery(filter));
  const entries = query.data?.pages.flatMap((page) => page.items);
  if (!entries) return <Pending query={query} />;
  return (
    <>
      <ul className="divide-y card text-sm">
        {entries.length === 0 && <li className="p-4 text-muted">{empty}</li>}
        {entries.map((entry) => (
          <Entry key={entry.id} entry={entry} />
        ))}
      </ul>
      {query.hasNextPage && (
        <Button
          className="justify-self-center"
          busy={query.isFetchingNextPage}
          onClick={() => void query.fetchNextPage()}
        >
          Show more
        </Button>
      )}
    </>
  );
}

function Entry({ entry: { action, outcome, subject, time, login, details = {} } }: { entry: AuditEntry }) {
  const { reason, ...facts } = details;
  const Icon = outcome === "refused" ? Ban : Check;
  return (
    <li className="flex gap-3 px-4 py-2.5">
      <Icon
        role="img"
        aria-label={outcome}
        className={`mt-0.5 size-4 shrink-0 ${outcome === "refused" ? "text-bad" : "text-good"}`}
      />
      <div className="min-w-0 flex-1 wrap-anywhere">
        <p>
          <span className="font-medium">{action}</span> <span className="font-mono">{subject}</span>
          {login && <span className="text-muted"> by {login}</span>}
        </p>
        <p className="text-muted">
          {Object.entries(facts)
            .map(([name, value]) => `${name} ${value}`)
            .join(" · ")}
        </p>
        {reason && <p>{reason}</p>}
      </div>
      <span className="shrink-0 text-muted">
        <Ago time={time} />
      </span>
    </li>
  );
}
