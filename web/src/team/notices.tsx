import { useMutation, useQuery } from "@tanstack/react-query";
import { useMe } from "../account/me";
import { accept, budgetQuery, decline, invitationsQuery } from "../api/teams";
import { Callout } from "../ui/callout";

export function TeamNotices() {
  const invitations = useQuery(invitationsQuery).data;
  const budget = useQuery(budgetQuery(useMe().team.id)).data?.state ?? "ok";
  const answer = useMutation({ mutationFn: (call: () => Promise<void>) => call() });
  return (
    <>
      {budget !== "ok" && (
        <Callout banner tone="warn">
          {budget === "spent"
            ? "The team has spent this month's budget, so no paid machine can be started."
            : "The team has spent most of this month's budget."}
        </Callout>
      )}
      {invitations?.map((invitation) => (
        <Callout
          key={invitation.id}
          banner
          tone="info"
          action={
            <>
              <button type="button" className="link" onClick={() => answer.mutate(() => decline(invitation))}>
                Decline
              </button>
              <button
                type="button"
                className="mr-1.5 link"
                onClick={() => answer.mutate(() => accept(invitation))}
              >
                Join
              </button>
            </>
          }
        >
          {invitation.invitedBy} invites you to the team{" "}
          <strong className="font-semibold">{invitation.teamName}</strong>. {answer.error?.message}
        </Callout>
      ))}
    </>
  );
}
