import type { ISearchResultChangeEvent } from "@xterm/addon-search";
import { ChevronDown, ChevronUp, X } from "lucide-react";
import { useEffect, useRef, useState, type KeyboardEvent } from "react";
import { IconButton } from "../ui/button";
import type { Session } from "./session";
import { matchColours } from "./theme";

export function SearchBar({ session, asked }: { session: Session; asked: number }) {
  const { search, xterm } = session.screen;
  const [text, setText] = useState("");
  const [results, setResults] = useState<ISearchResultChangeEvent>();
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    input.current?.focus();
    input.current?.select();
  }, [asked]);
  useEffect(() => {
    const listener = search.onDidChangeResults(setResults);
    return () => listener.dispose();
  }, [search]);

  // What a person looks for in a terminal is usually recent, so the search runs upwards.
  const older = (wanted = text) => search.findPrevious(wanted, { decorations: matchColours() });
  const newer = () => search.findNext(text, { decorations: matchColours() });

  function close() {
    search.clearDecorations();
    xterm.clearSelection();
    session.update({ searches: 0 });
    session.focus();
  }

  function step(event: KeyboardEvent) {
    if (event.key !== "Enter") return;
    if (event.shiftKey) newer();
    else older();
  }

  return (
    <div
      role="search"
      className="flex max-w-full items-center rounded-xl border border-edge bg-canvas py-1 pr-1 pl-3 text-sm shadow-lg has-[input:focus]:border-accent"
      onKeyDown={(event) => event.key === "Escape" && close()}
    >
      <input
        ref={input}
        aria-label="Find in the terminal"
        placeholder="Find"
        autoCapitalize="off"
        spellCheck={false}
        className="w-44 min-w-0 outline-none placeholder:text-muted pointer-coarse:text-lg"
        value={text}
        onKeyDown={step}
        onChange={({ target }) => {
          setText(target.value);
          older(target.value);
        }}
      />
      <span role="status" className="min-w-20 shrink-0 px-2 text-right text-muted tabular-nums">
        {text && results && tally(results)}
      </span>
      <IconButton icon={ChevronUp} label="Older match" onClick={() => older()} />
      <IconButton icon={ChevronDown} label="Newer match" onClick={newer} />
      <IconButton icon={X} label="Close search" onClick={close} />
    </div>
  );
}

function tally({ resultIndex, resultCount }: ISearchResultChangeEvent): string {
  if (resultCount === 0) return "No match";
  // Counting stops at a limit, and the current match may lie past it.
  return resultIndex < 0 ? `${resultCount}+` : `${resultIndex + 1} of ${resultCount}`;
}
