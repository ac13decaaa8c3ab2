import { queryOptions } from "@tanstack/react-query";
import { cache } from "./cache";
import { api, body, type Schemas } from "./client";

export type Grant = Schemas["Grant"];
export type GrantKind = "tokens" | "sessions";

export const grantsQuery = (kind: GrantKind) =>
  queryOptions({
    queryKey: ["grants", kind],
    queryFn: async () => (await body(api.GET(`/api/${kind}`))).items,
  });

export async function createToken(input: Schemas["GrantInput"]) {
  const made = await body(api.POST("/api/tokens", { body: input }));
  await cache.invalidateQueries(grantsQuery("tokens"));
  return made;
}

export async function revoke(kind: GrantKind, id: string) {
  await api.DELETE(`/api/${kind}/{id}`, { params: { path: { id } } });
  await cache.invalidateQueries(grantsQuery(kind));
}
