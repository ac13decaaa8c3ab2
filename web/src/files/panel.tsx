import { X } from "lucide-react";
import { Tabs } from "radix-ui";
import { IconButton } from "../ui/button";
import { Browser } from "./browser";
import { Changes } from "./changes";
import { Ports } from "./ports";

const views = { Files: Browser, Changes, Ports };

interface Props {
  workspaceId: string;
  first?: keyof typeof views;
  onClose: () => void;
}

/** Stands beside the terminal or, on a phone, over it. */
export function Panel({ workspaceId, first = "Files", onClose }: Props) {
  return (
    <Tabs.Root asChild defaultValue={first}>
      <section
        aria-label="Files, changes and ports"
        className="flex flex-col bg-canvas max-md:absolute max-md:inset-0 max-md:z-10 md:w-[min(32rem,45%)] md:border-l"
      >
        <div className="flex items-center justify-between border-b bg-surface p-1 pl-2">
          <Tabs.List className="flex gap-1">
            {Object.keys(views).map((name) => (
              <Tabs.Trigger
                key={name}
                value={name}
                className="h-7 rounded-md px-2.5 text-sm font-medium text-muted aria-selected:bg-sunken aria-selected:text-ink pointer-coarse:h-9"
              >
                {name}
              </Tabs.Trigger>
            ))}
          </Tabs.List>
          <IconButton icon={X} label="Close the panel" onClick={onClose} />
        </div>
        {Object.entries(views).map(([name, View]) => (
          <Tabs.Content
            key={name}
            value={name}
            className="min-h-0 flex-1 overflow-auto p-3 text-sm -outline-offset-2"
          >
            <View workspaceId={workspaceId} />
          </Tabs.Content>
        ))}
      </section>
    </Tabs.Root>
  );
}
