import { useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { deleteStray, straysQuery, type Stray } from "../api/billing";
import { Callout } from "../ui/callout";
import { ActionDialog } from "../ui/dialog";
import { formatPrice } from "../ui/format";

export function Strays() {
  return useQuery(straysQuery).data?.map((stray) => <StrayNotice key={stray.id} stray={stray} />);
}

function StrayNotice({ stray: { id, kind, name, price } }: { stray: Stray }) {
  const [deleting, setDeleting] = useState(false);
  const remove = (
    <button type="button" className="mr-1.5 link" onClick={() => setDeleting(true)}>
      Delete…
    </button>
  );
  return (
    <div className="mb-4">
      <Callout tone="warn" action={remove}>
        The {kind} <strong className="font-semibold">{name}</strong> bears this Berth's label, but belongs to
        no workspace.
        {price && ` It costs up to ${formatPrice(price.monthly, price.currency, 2)} a month.`}
      </Callout>
      {deleting && (
        <ActionDialog
          destructive
          title={`Delete ${name}?`}
          description="Berth does not know what is on it. If its database was restored from a backup, this may hold your newest work. It cannot be undone."
          verb={`Delete ${kind}`}
          action={() => deleteStray(id)}
          onClose={() => setDeleting(false)}
        />
      )}
    </div>
  );
}
