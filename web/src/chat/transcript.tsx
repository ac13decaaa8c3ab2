import { Check, ChevronRight, CircleSlash, X } from "lucide-react";
import type { ChatEvent } from "../api/chat";
import { Callout } from "../ui/callout";
import { Spinner } from "../ui/spinner";
import type { Log } from "./log";
import { Markdown } from "./markdown";

export function Transcript({ log, login }: { log: Log; login: string }) {
  const lastDone = log.events.findLast(({ type }) => type === "done")?.id ?? 0;
  const resultOf = (call: ChatEvent) =>
    log.events.find(({ id, callId }) => id > call.id && callId === call.callId);
  return (
    <div role="log" aria-label="Transcript" className="grid grid-cols-1 gap-3">
      {log.events.map((event) =>
        event.type === "tool_call" ? (
          <ToolCall key={event.id} call={event} result={resultOf(event)} abandoned={event.id < lastDone} />
        ) : (
          <Said key={event.id} event={event} login={login} />
        ),
      )}
      {log.thinking && !log.text && (
        <p className="line-clamp-3 text-sm text-muted">{log.thinking.slice(-400)}</p>
      )}
      {log.text && <Markdown text={log.text} />}
    </div>
  );
}

function Said({
  event: { type, role, author, content, status },
  login,
}: {
  event: ChatEvent;
  login: string;
}) {
  if (type === "error") return <Callout tone="bad">{content}</Callout>;
  if (status === "cancelled") return <p className="text-sm text-muted">Stopped.</p>;
  if (role === "assistant") return content && <Markdown text={content} />;
  return (
    role === "user" && (
      <div className="mt-3 ml-auto max-w-[85%] rounded-xl bg-sunken px-3.5 py-2 wrap-anywhere whitespace-pre-wrap">
        {author !== login && <p className="text-sm font-medium text-muted">{author}</p>}
        {content}
      </div>
    )
  );
}

/** A call's arguments as names and text, or as they came if they are not a JSON object. */
function fields(json = ""): [string, string][] {
  try {
    return Object.entries(JSON.parse(json) as object).map(([name, value]) => [
      name,
      typeof value === "string" ? value : JSON.stringify(value, null, 2),
    ]);
  } catch {
    return [["arguments", json]];
  }
}

function ToolCall({ call, result, abandoned }: { call: ChatEvent; result?: ChatEvent; abandoned: boolean }) {
  const input = fields(call.arguments);
  const parts = result ? [...input, ["output", result.content ?? ""] as const] : input;
  return (
    <details className="group rounded-lg border bg-surface text-sm">
      <summary className="flex items-center gap-2 rounded-lg px-3 py-2">
        <ChevronRight className="size-4 shrink-0 text-muted group-open:rotate-90" />
        <span className="font-medium">{call.name}</span>
        <span className="flex-1 truncate font-mono text-muted">{input[0]?.[1].slice(0, 200)}</span>
        {result?.isError && <X role="img" aria-label="Failed" className="size-4 shrink-0 text-bad" />}
        {result && !result.isError && (
          <Check role="img" aria-label="Done" className="size-4 shrink-0 text-good" />
        )}
        {!result &&
          (abandoned ? (
            <CircleSlash role="img" aria-label="Stopped" className="size-4 shrink-0 text-muted" />
          ) : (
            <Spinner />
          ))}
      </summary>
      <dl className="grid grid-cols-1 gap-1 border-t px-3 py-2">
        {parts.map(([name, text], index) => (
          <div key={index}>
            <dt className="text-xs text-muted">{name}</dt>
            <dd className="font-mono wrap-anywhere whitespace-pre-wrap">{text}</dd>
          </div>
        ))}
      </dl>
    </details>
  );
}
