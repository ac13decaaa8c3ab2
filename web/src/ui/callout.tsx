import { CircleAlert, Info, TriangleAlert } from "lucide-react";
import type { ReactNode } from "react";

const tones = {
  info: { Icon: Info, box: "border-accent/25 bg-accent/6", icon: "text-accent" },
  warn: { Icon: TriangleAlert, box: "border-warn/25 bg-warn/7", icon: "text-warn" },
  bad: { Icon: CircleAlert, box: "border-bad/25 bg-bad/6", icon: "text-bad" },
};

interface Props {
  tone: keyof typeof tones;
  /** Runs from edge to edge, as a strip across the page. */
  banner?: boolean;
  action?: ReactNode;
  children: ReactNode;
}

export function Callout({ tone, banner, action, children }: Props) {
  const { Icon, box, icon } = tones[tone];
  return (
    <div
      role={tone === "bad" ? "alert" : "status"}
      className={`flex shrink-0 gap-2.5 px-4 text-left text-sm ${box} ${banner ? "border-b py-2" : "rounded-lg border py-3"}`}
    >
      <Icon className={`mt-0.5 size-4 shrink-0 ${icon}`} />
      <div className="min-w-0 flex-1 wrap-anywhere">{children}</div>
      {action && <div className="-mr-1.5 flex h-5 items-center gap-3">{action}</div>}
    </div>
  );
}

export function Failure({ error }: { error: Error | null }) {
  return error && <Callout tone="bad">{error.message}</Callout>;
}
