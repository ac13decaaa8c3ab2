import { MutationCache, QueryCache, QueryClient } from "@tanstack/react-query";
import { ApiError, hasStatus } from "./client";

/** How often to ask again, in milliseconds, while something is in progress and while nothing is. */
export const poll = { busy: 500, calm: 10_000 };

export const cache = new QueryClient({
  queryCache: new QueryCache({ onError: noticeSignOut }),
  mutationCache: new MutationCache({ onError: noticeSignOut }),
  defaultOptions: {
    // A browser that calls itself offline still reaches a control plane on loopback.
    queries: { networkMode: "always", retry: (failures, error) => failures < 2 && !isRefusal(error) },
    // A finished mutation would otherwise keep its input, which may be a credential.
    mutations: { networkMode: "always", gcTime: 0 },
  },
});

function isRefusal(error: Error): boolean {
  return error instanceof ApiError && error.status >= 400 && error.status < 500;
}

/** Whichever call first finds the session gone brings back the sign-in page. */
export function noticeSignOut(error: unknown) {
  if (hasStatus(error, 401)) cache.setQueryData(["me"], null);
}
