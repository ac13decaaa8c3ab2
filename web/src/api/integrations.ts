import { queryOptions } from "@tanstack/react-query";
import { cache } from "./cache";
import { api, body, type Schemas } from "./client";

export type Integration = Schemas["Integration"];

export const integrationsQuery = queryOptions({
  queryKey: ["integrations"],
  queryFn: async () => (await body(api.GET("/api/integrations"))).items,
});

export const trustQuery = queryOptions({
  queryKey: ["trust"],
  queryFn: () => body(api.GET("/api/cloud/aws/trust")),
});

/** Whether a workspace reaches it through /mcp, and so needs a grant. */
export const isApp = ({ way }: Integration) => way === "direct_mcp" || way === "mcp";

const at = (id: string) => ({ params: { path: { id } } });

/** Leaves the page, if the service has one of its own for this. */
export async function connect(id: string, input: Schemas["ConnectInput"]) {
  const { url } = await body(api.POST("/api/integrations/{id}/connect", { ...at(id), body: input }));
  if (url) location.assign(url);
  else await cache.invalidateQueries(integrationsQuery);
}

export const testIntegration = (id: string) => api.POST("/api/integrations/{id}/test", at(id));

export async function disconnect(id: string) {
  await api.DELETE("/api/integrations/{id}", at(id));
  await cache.invalidateQueries(integrationsQuery);
}
