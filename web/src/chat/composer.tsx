import { useMutation } from "@tanstack/react-query";
import { ArrowUp } from "lucide-react";
import { useState, type ReactNode } from "react";
import { Button } from "../ui/button";
import { Failure } from "../ui/callout";

interface Props {
  placeholder: string;
  onSend: (content: string) => Promise<unknown>;
  children?: ReactNode;
}

/** Keeps what was typed until it has been stored. */
export function Composer({ placeholder, onSend, children }: Props) {
  const [draft, setDraft] = useState("");
  const sending = useMutation({
    mutationFn: async (content: string) => {
      if (Array.from(content).length > 500_000)
        throw new Error(
          "A message has at most 500,000 characters. Upload long text to the workspace instead.",
        );
      await onSend(content);
      setDraft((now) => (now.startsWith(content) ? now.slice(content.length) : now));
    },
  });
  const submit = () => draft.trim() && !sending.isPending && sending.mutate(draft);
  return (
    <div className="grid grid-cols-1 gap-2">
      <Failure error={sending.error} />
      <div className="card border-edge p-2 -outline-offset-1 has-[textarea:focus]:outline-2">
        <textarea
          aria-label="Message"
          placeholder={placeholder}
          className="field-sizing-content block max-h-60 min-h-12 w-full resize-none px-2 py-1 outline-none placeholder:text-muted pointer-coarse:text-lg"
          value={draft}
          onChange={(event) => setDraft(event.target.value)}
          onKeyDown={(event) => {
            if (event.key !== "Enter" || event.shiftKey || event.nativeEvent.isComposing) return;
            event.preventDefault();
            submit();
          }}
        />
        <div className="flex items-center justify-end gap-2">
          {children}
          <Button look="primary" busy={sending.isPending} onClick={submit}>
            <ArrowUp />
            Send
          </Button>
        </div>
      </div>
    </div>
  );
}
