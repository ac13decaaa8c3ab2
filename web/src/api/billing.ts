import { queryOptions } from "@tanstack/react-query";
import { cache, poll } from "./cache";
import { api, body, type Schemas } from "./client";

export type Cost = Schemas["Cost"];
export type Stray = Schemas["Stray"];

export const spendQuery = queryOptions({ queryKey: ["spend"], queryFn: () => body(api.GET("/api/spend")) });

export const straysQuery = queryOptions({
  queryKey: ["strays"],
  queryFn: async () => (await body(api.GET("/api/strays"))).items,
  refetchInterval: 6 * poll.calm,
});

export async function deleteStray(id: string) {
  await api.DELETE("/api/strays/{id}", { params: { path: { id } } });
  await cache.invalidateQueries(straysQuery);
}
