import { useQuery } from "@tanstack/react-query";
import { spendQuery, type Cost } from "../api/billing";
import { Page, Section } from "../layout/page";
import { formatPrice } from "../ui/format";
import { Pending } from "../ui/pending";
import { Budget } from "./budget";
import { Strays } from "./strays";

export function SpendPage() {
  const query = useQuery(spendQuery);
  const spend = query.data;
  return (
    <Page
      title="Spend"
      description="This month so far, by Berth's reckoning. Your provider's invoice is what counts."
    >
      <Strays />
      {!spend && <Pending query={query} />}
      {spend?.team && (
        <Costs title="Team" description="Everyone's servers and snapshots." costs={spend.team} />
      )}
      {spend?.team && <Budget />}
      {spend && <Costs title="People" description="Each pays their own provider." costs={spend.users} />}
      {spend && <Costs title="Workspaces" description="Deleted ones too." costs={spend.workspaces} />}
    </Page>
  );
}

function Costs({ title, description, costs }: { title: string; description: string; costs: Cost[] }) {
  return (
    <Section title={title} description={description}>
      <ul className="divide-y card text-sm">
        {costs.length === 0 && <li className="px-4 py-3 text-muted">Nothing this month.</li>}
        {costs.map(({ name, amount, currency }, i) => (
          <li key={i} className="flex justify-between gap-4 px-4 py-3">
            <span className="truncate">{name || "Total"}</span>
            <span className="font-medium tabular-nums">{formatPrice(amount, currency, 2)}</span>
          </li>
        ))}
      </ul>
    </Section>
  );
}
