import { queryOptions } from "@tanstack/react-query";
import { cache } from "./cache";
import { api, body, type Schemas } from "./client";
import { providersQuery } from "./providers";

export type Credential = Schemas["Credential"];

export const credentialsQuery = queryOptions({
  queryKey: ["credentials"],
  queryFn: async () => (await body(api.GET("/api/credentials"))).items,
});

export async function saveCredential(name: string, input: Schemas["CredentialInput"]) {
  await api.PUT("/api/credentials/{name}", { params: { path: { name } }, body: input });
  await refresh();
}

export async function deleteCredential(name: string) {
  await api.DELETE("/api/credentials/{name}", { params: { path: { name } } });
  await refresh();
}

// Whether a provider is ready depends on the credentials.
function refresh() {
  return Promise.all([cache.invalidateQueries(credentialsQuery), cache.invalidateQueries(providersQuery)]);
}
