import { createContext, use } from "react";
import type { Me } from "../api/account";

export const MeContext = createContext<Me | null>(null);

export function useMe(): Me {
  const me = use(MeContext);
  if (!me) throw new Error("useMe was called outside the signed-in pages");
  return me;
}
