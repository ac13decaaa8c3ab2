import { useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { useMe } from "../account/me";
import { budgetQuery, setBudget } from "../api/teams";
import { Section } from "../layout/page";
import { Button } from "../ui/button";
import { ActionDialog } from "../ui/dialog";
import { Field } from "../ui/field";

export function Budget() {
  const { team } = useMe();
  const monthly = useQuery(budgetQuery(team.id)).data?.monthly;
  const [typed, setTyped] = useState<string>();
  return (
    <Section
      title="Budget"
      description="Everyone is warned at 80%. Past it, no paid machine starts; those that run go on."
    >
      <div className="flex items-center justify-between card py-3 pr-3 pl-4 text-sm">
        {monthly === undefined ? "None." : `${monthly.toFixed(2)} a month`}
        {team.permissions.includes("billing:write") && (
          <Button onClick={() => setTyped(String(monthly ?? ""))}>Set budget</Button>
        )}
      </div>
      {typed !== undefined && (
        <ActionDialog
          title="Monthly budget"
          description="In the currency of your provider's prices. Leave it empty for none."
          verb="Save"
          action={() => setBudget(team.id, typed ? Number(typed) : undefined)}
          onClose={() => setTyped(undefined)}
        >
          <Field label="Amount" optional type="number" min={0} step="any" value={typed} onChange={setTyped} />
        </ActionDialog>
      )}
    </Section>
  );
}
