import { infiniteQueryOptions, queryOptions } from "@tanstack/react-query";
import { cache, poll } from "./cache";
import { api, body, send, type Schemas } from "./client";

export type Conversation = Schemas["Conversation"];
export type ChatEvent = Schemas["ChatEvent"];

const at = (id: string) => ({ params: { path: { id } } });

export const conversationsQuery = (archived: boolean) =>
  infiniteQueryOptions({
    queryKey: ["conversations", archived],
    initialPageParam: undefined as string | undefined,
    queryFn: ({ pageParam: cursor }) =>
      body(api.GET("/api/conversations", { params: { query: { cursor, archived } } })),
    getNextPageParam: (page) => page.nextCursor,
  });

export const conversationQuery = (id: string) =>
  queryOptions({
    queryKey: ["conversations", id],
    queryFn: () => body(api.GET("/api/conversations/{id}", at(id))),
    refetchInterval: poll.calm,
  });

export const modelsQuery = (query: { baseUrl?: string; secret?: string }) =>
  queryOptions({
    queryKey: ["models", query],
    queryFn: async () => (await body(api.GET("/api/models", { params: { query } }))).items,
  });

export const refreshConversations = () => cache.invalidateQueries({ queryKey: ["conversations"] });

export const createConversation = (input: Schemas["ConversationInput"]) =>
  body(api.POST("/api/conversations", { body: input }));

export const changeConversation = (id: string, change: Schemas["ConversationChange"]) =>
  api.PATCH("/api/conversations/{id}", { ...at(id), body: change }).then(refreshConversations);

export const deleteConversation = (id: string) => api.DELETE("/api/conversations/{id}", at(id));

export const cancelTurn = (id: string) => api.POST("/api/conversations/{id}/cancel", at(id));

export const transcriptPage = (id: string, cursor?: string) =>
  body(api.GET("/api/conversations/{id}/messages", { params: { path: { id }, query: { cursor } } }));

/** Returns once the message is stored. The page follows every turn by one stream, whoever began it. */
export async function say(id: string, content: string) {
  const reply = await body(
    api.POST("/api/conversations/{id}/messages", { ...at(id), body: { content }, parseAs: "stream" }),
  );
  await reply?.cancel();
  await refreshConversations();
}

/** Hands over the events after one, in batches, and returns once no turn is running. */
export async function follow(
  id: string,
  after: number,
  signal: AbortSignal,
  take: (events: ChatEvent[]) => void,
) {
  // A stream is cut after a minute and resumed, so one that has died in silence is not waited on for ever.
  const response = await send(
    new Request(`/api/conversations/${id}/events`, { headers: { "Last-Event-ID": String(after) } }),
  );
  let rest = "";
  const reader = new WritableStream<string>({
    write(text) {
      const lines = (rest + text).split("\n");
      rest = lines.pop() ?? "";
      take(
        lines
          .filter((line) => line.startsWith("data: "))
          .map((line) => JSON.parse(line.slice(6)) as ChatEvent),
      );
    },
  });
  await response.body?.pipeThrough(new TextDecoderStream()).pipeTo(reader, { signal });
}
