import { queryOptions } from "@tanstack/react-query";
import { cache, noticeSignOut, poll } from "./cache";
import { api, body, hasStatus, type Schemas } from "./client";

export type Terminal = Schemas["Terminal"];

export async function listTerminals(id: string) {
  return (await body(api.GET("/api/workspaces/{id}/terminals", { params: { path: { id } } }))).items;
}

export const terminalsQuery = (id: string) =>
  queryOptions({
    queryKey: ["workspace", id, "terminals"],
    queryFn: () => listTerminals(id),
    refetchInterval: poll.calm,
    // An empty list starts a shell, so it must never be one left from an earlier visit.
    gcTime: 0,
  });

export function refreshTerminals(id: string) {
  return cache.invalidateQueries(terminalsQuery(id));
}

export async function renameTerminal(id: string, terminalId: string, name: string) {
  await api.PATCH("/api/workspaces/{id}/terminals/{terminalId}", {
    params: { path: { id, terminalId } },
    body: { name },
  });
  await refreshTerminals(id);
}

export async function closeTerminal(id: string, terminalId: string) {
  try {
    await api.DELETE("/api/workspaces/{id}/terminals/{terminalId}", { params: { path: { id, terminalId } } });
  } catch (error) {
    if (!hasStatus(error, 404)) throw error;
  }
  await refreshTerminals(id);
}

/** Where to open a shell's WebSocket. The token in it lasts minutes, so each attempt asks again. */
export async function shellAddress(workspaceId: string): Promise<URL> {
  try {
    const { token, workspaceUrl } = await body(api.POST("/api/terminal/token", { body: { workspaceId } }));
    const url = new URL(`${workspaceUrl.replace(/^http/, "ws")}/shell`);
    url.searchParams.set("token", token);
    return url;
  } catch (error) {
    noticeSignOut(error);
    throw error;
  }
}
