import { QueryClientProvider } from "@tanstack/react-query";
import { StrictMode } from "react";
import { createRoot } from "react-dom/client";
import { cache } from "./api/cache";
import { App } from "./app";
import "./styles.css";

// A failed sign-in is answered with this page, at an address that holds a spent code.
const signInError = document.querySelector<HTMLMetaElement>('meta[name="berth-error"]')?.content;
if (signInError) history.replaceState(null, "", "/");

const root = document.getElementById("root");
if (!root) throw new Error("index.html has no #root");

createRoot(root).render(
  <StrictMode>
    <QueryClientProvider client={cache}>
      <App signInError={signInError} />
    </QueryClientProvider>
  </StrictMode>,
);
