import { infiniteQueryOptions, queryOptions } from "@tanstack/react-query";
import { cache, poll } from "./cache";
import { api, body, hasStatus, type Schemas } from "./client";

export type Workspace = Schemas["Workspace"];
export type Step = Schemas["Step"];

function isChanging({ status, connected, steps }: Workspace): boolean {
  if (status === "stopped" || status === "failed") return false;
  return status !== "running" || !connected || (steps ?? []).some((step) => step.status === "running");
}

export const workspacesQuery = infiniteQueryOptions({
  queryKey: ["workspaces"],
  initialPageParam: undefined as string | undefined,
  queryFn: ({ pageParam }) =>
    body(api.GET("/api/workspaces", { params: { query: { cursor: pageParam, limit: 50 } } })),
  getNextPageParam: (page) => page.nextCursor,
  refetchInterval: ({ state }) =>
    state.data?.pages.some((page) => page.items.some(isChanging)) ? 2 * poll.busy : poll.calm,
});

/** Null once the workspace is gone. */
export const workspaceQuery = (id: string) =>
  queryOptions({
    queryKey: ["workspace", id],
    queryFn: () =>
      body(api.GET("/api/workspaces/{id}", { params: { path: { id } } })).catch((error: unknown) => {
        if (hasStatus(error, 404)) return null;
        throw error;
      }),
    refetchInterval: ({ state: { data } }) =>
      data !== null && (data && isChanging(data) ? poll.busy : poll.calm),
  });

export async function createWorkspace(input: Schemas["WorkspaceInput"]) {
  const workspace = await body(api.POST("/api/workspaces", { body: input }));
  cache.setQueryData(workspaceQuery(workspace.id).queryKey, workspace);
  return workspace;
}

export async function deleteWorkspace(id: string) {
  await api.DELETE("/api/workspaces/{id}", { params: { path: { id } } });
  await cache.invalidateQueries({ queryKey: workspacesQuery.queryKey, refetchType: "all" });
}

export async function changeWorkspace(id: string, change: Schemas["WorkspaceChange"]) {
  await remember(api.PATCH("/api/workspaces/{id}", { params: { path: { id } }, body: change }));
}

async function remember(call: Promise<{ data?: Workspace }>) {
  const workspace = await body(call);
  cache.setQueryData(workspaceQuery(workspace.id).queryKey, workspace);
  await cache.invalidateQueries({ queryKey: workspacesQuery.queryKey });
}

export const repositoriesQuery = queryOptions({
  queryKey: ["repositories"],
  queryFn: async () => (await body(api.GET("/api/github/repositories"))).items,
});
