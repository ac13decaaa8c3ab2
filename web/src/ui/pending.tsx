import type { ReactNode } from "react";
import { Callout } from "./callout";
import { Spinner } from "./spinner";

interface Query {
  error: Error | null;
  refetch: () => Promise<unknown>;
}

/** Stands in for a query's data: it is on its way, or here is why it is not. */
export function Pending({ query }: { query: Query }) {
  if (!query.error) return <Waiting>Loading…</Waiting>;
  const retry = (
    <button type="button" className="mr-1.5 link" onClick={() => void query.refetch()}>
      Try again
    </button>
  );
  return (
    <Callout tone="bad" action={retry}>
      {query.error.message}
    </Callout>
  );
}

/** Fades in late, so that a quick answer shows no flicker. */
export function Waiting({ children }: { children: ReactNode }) {
  return (
    <p
      role="status"
      className="flex items-center justify-center gap-2 px-4 py-12 text-muted transition-opacity delay-300 starting:opacity-0"
    >
      <Spinner />
      {children}
    </p>
  );
}
