import { Check, Copy } from "lucide-react";
import { useState } from "react";
import { IconButton } from "./button";

/** Text that is meant to be pasted elsewhere. */
export function Copyable({ label, text }: { label: string; text: string }) {
  const [copied, setCopied] = useState<string>();
  return (
    <div className="flex items-start gap-2 rounded-lg border bg-sunken py-1.5 pr-1.5 pl-3">
      <code className="min-w-0 flex-1 py-1.5 font-mono text-sm wrap-anywhere whitespace-pre-wrap select-all">
        {text}
      </code>
      <IconButton
        icon={copied === text ? Check : Copy}
        label={`Copy ${label}`}
        onClick={() => void navigator.clipboard.writeText(text).then(() => setCopied(text))}
      />
    </div>
  );
}
