import { queryOptions } from "@tanstack/react-query";
import { cache, poll } from "./cache";
import { api, body, inTeam, send } from "./client";

export const filesQuery = (id: string, path: string) =>
  queryOptions({
    queryKey: ["files", id, path],
    queryFn: () => body(api.GET("/api/workspaces/{id}/files", { params: { path: { id }, query: { path } } })),
  });

export const diffQuery = (id: string) =>
  queryOptions({
    queryKey: ["diff", id],
    queryFn: () => body(api.GET("/api/workspaces/{id}/diff", { params: { path: { id } } })),
    refetchInterval: poll.calm,
  });

export const portsQuery = (id: string) =>
  queryOptions({
    queryKey: ["ports", id],
    queryFn: async () =>
      (await body(api.GET("/api/workspaces/{id}/ports", { params: { path: { id } } }))).items,
    refetchInterval: 4 * poll.busy,
  });

export const fileUrl = (id: string, path: string) =>
  inTeam(`/api/workspaces/${id}/file?${new URLSearchParams({ path })}`);

/** Returns where each file was put. None replaces another. */
export async function upload(id: string, directory: string, files: File[]): Promise<string[]> {
  const paths = [];
  for (const file of files) {
    const request = new Request(`${fileUrl(id, `${directory}/${file.name}`)}&ifExists=keep-both`, {
      method: "PUT",
      body: file,
    });
    paths.push(((await (await send(request, 3_600_000)).json()) as { path: string }).path);
  }
  await cache.invalidateQueries({ queryKey: ["files", id] });
  return paths;
}
