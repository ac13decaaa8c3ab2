import { CircleX, ListChecks, X } from "lucide-react";
import { Popover } from "radix-ui";
import { useState } from "react";
import type { Step } from "../api/workspaces";
import { Button, IconButton } from "../ui/button";
import { Callout } from "../ui/callout";
import { Spinner } from "../ui/spinner";
import { StepOutput, Steps } from "./steps";

/** Keeps the steps within reach once the terminal has taken the page. */
export function SetupButton({ steps }: { steps: Step[] }) {
  const has = (status: Step["status"]) => steps.some((step) => step.status === status);
  return (
    <Popover.Root>
      <Popover.Trigger asChild>
        <Button look="quiet" className="h-8! px-2.5!">
          {has("running") ? <Spinner /> : has("failed") ? <CircleX className="text-bad" /> : <ListChecks />}
          <span className="max-sm:sr-only">Set-up</span>
        </Button>
      </Popover.Trigger>
      <Popover.Content
        aria-label="Set-up"
        align="end"
        sideOffset={6}
        collisionPadding={8}
        className="z-30 max-h-(--radix-popover-content-available-height) w-[min(34rem,100vw-1rem)] overflow-y-auto card border-edge shadow-lg outline-none"
      >
        <Steps steps={steps} />
      </Popover.Content>
    </Popover.Root>
  );
}

export function FailedStep({ step }: { step: Step }) {
  const [dismissed, setDismissed] = useState(false);
  if (dismissed) return null;
  return (
    <Callout
      banner
      tone="bad"
      action={<IconButton icon={X} label="Dismiss" onClick={() => setDismissed(true)} />}
    >
      <p>
        <strong className="font-semibold">“{step.title}” failed.</strong> The shell below still works.
      </p>
      {step.output && <StepOutput step={step} className="mt-1 max-h-20" />}
    </Callout>
  );
}
