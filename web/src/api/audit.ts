import { infiniteQueryOptions } from "@tanstack/react-query";
import { poll } from "./cache";
import { api, body, type Schemas } from "./client";
import type { operations } from "./schema.gen";

export type AuditEntry = Schemas["AuditEntry"];
export type AuditFilter = NonNullable<operations["listAudit"]["parameters"]["query"]>;

export const auditQuery = (filter: AuditFilter) =>
  infiniteQueryOptions({
    queryKey: ["audit", filter],
    initialPageParam: undefined as string | undefined,
    queryFn: ({ pageParam }) =>
      body(api.GET("/api/audit", { params: { query: { ...filter, cursor: pageParam } } })),
    getNextPageParam: (page) => page.nextCursor,
    refetchInterval: poll.calm,
  });
