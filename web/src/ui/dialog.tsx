import { useMutation } from "@tanstack/react-query";
import { Dialog } from "radix-ui";
import { useState, type ReactNode } from "react";
import { Button } from "./button";
import { Failure } from "./callout";

interface Props {
  title: string;
  description: ReactNode;
  /** The label of the button that does it. */
  verb: string;
  destructive?: boolean;
  action: () => Promise<unknown>;
  onClose: () => void;
  children?: ReactNode;
}

/** Asks before doing one thing. It is open while mounted, and stays to explain a failure. */
export function ActionDialog({ title, description, verb, destructive, action, onClose, children }: Props) {
  const run = useMutation({ mutationFn: action, onSuccess: onClose });
  const restoreFocus = useFocusReturn();
  return (
    <Dialog.Root open onOpenChange={onClose}>
      <Dialog.Portal>
        <Dialog.Overlay className="fixed inset-0 z-40 overflow-y-auto bg-scrim px-4 pt-[14vh] pb-4">
          <Dialog.Content
            role={destructive ? "alertdialog" : "dialog"}
            className="mx-auto max-w-md card p-6 shadow-2xl outline-none"
            onCloseAutoFocus={restoreFocus}
          >
            <Dialog.Title className="text-lg font-semibold wrap-anywhere">{title}</Dialog.Title>
            <Dialog.Description className="mt-1.5 text-muted">{description}</Dialog.Description>
            <form
              className="mt-5 grid gap-4"
              onSubmit={(event) => {
                event.preventDefault();
                run.mutate();
              }}
            >
              {children}
              <Failure error={run.error} />
              <div className="mt-1 flex justify-end gap-2">
                <Button onClick={onClose}>Cancel</Button>
                <Button type="submit" look={destructive ? "danger" : "primary"} busy={run.isPending}>
                  {verb}
                </Button>
              </div>
            </form>
          </Dialog.Content>
        </Dialog.Overlay>
      </Dialog.Portal>
    </Dialog.Root>
  );
}

// Radix hands the focus back only to a trigger of its own, and these dialogs have none.
function useFocusReturn() {
  const [opener] = useState(() => document.activeElement);
  return (event: Event) => {
    event.preventDefault();
    if (opener instanceof HTMLElement && document.activeElement === document.body) opener.focus();
  };
}
