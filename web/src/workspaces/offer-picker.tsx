import { ChevronDown } from "lucide-react";
import { useId, useState } from "react";
import type { Offer } from "../api/providers";
import { formatPrice } from "../ui/format";

const shortlist = 5;

interface Props {
  /** Cheapest first. */
  offers: Offer[];
  chosen: Offer;
  onChoose: (offer: Offer) => void;
}

export function OfferPicker({ offers, chosen, onChoose }: Props) {
  const id = useId();
  const [showAll, setShowAll] = useState(false);
  const cities = new Map(offers.map((offer) => [offer.location, offer.city]));
  const here = offers.filter((offer) => offer.location === chosen.location);
  const shown = here.filter((offer, rank) => showAll || rank < shortlist || offer === chosen);

  function move(location: string) {
    const there = offers.filter((offer) => offer.location === location && offer.available);
    const next = there.find((offer) => offer.serverType === chosen.serverType) ?? there[0];
    if (next) onChoose(next);
  }

  return (
    <>
      <div className="grid gap-1.5">
        <label htmlFor={id} className="text-sm font-medium">
          Location
        </label>
        <div className="relative">
          <select
            id={id}
            className="control appearance-none pr-9"
            value={chosen.location}
            onChange={(event) => move(event.target.value)}
          >
            {[...cities].map(([location, city]) => (
              <option
                key={location}
                value={location}
                disabled={!offers.some((offer) => offer.location === location && offer.available)}
              >
                {city} ({location})
              </option>
            ))}
          </select>
          <ChevronDown className="pointer-events-none absolute inset-y-0 right-3 my-auto size-4 text-muted" />
        </div>
      </div>
      <fieldset className="min-w-0">
        <legend className="mb-1.5 text-sm font-medium">Size</legend>
        <div className="divide-y overflow-hidden card text-sm">
          {shown.map((offer) => (
            <OfferRow key={offer.serverType} offer={offer} checked={offer === chosen} onChoose={onChoose} />
          ))}
          {shown.length < here.length && (
            <button
              type="button"
              className="w-full py-2.5 font-medium text-accent -outline-offset-2 hover:bg-sunken"
              onClick={() => setShowAll(true)}
            >
              Show all {here.length} sizes
            </button>
          )}
        </div>
        <p className="mt-1.5 text-sm text-muted">
          Billed by the hour until you stop or delete the workspace. Prices include VAT and the public
          address.
        </p>
      </fieldset>
    </>
  );
}

function OfferRow({
  offer,
  checked,
  onChoose,
}: {
  offer: Offer;
  checked: boolean;
  onChoose: Props["onChoose"];
}) {
  return (
    <label className="flex cursor-pointer items-center gap-3 px-4 py-2.5 has-checked:bg-accent/6 has-disabled:cursor-default has-disabled:text-muted">
      <input
        type="radio"
        name="size"
        className="size-4 shrink-0 accent-accent"
        checked={checked}
        disabled={!offer.available}
        onChange={() => onChoose(offer)}
      />
      <span className="min-w-0 flex-1">
        <span className="block font-medium">
          {offer.cores} vCPU · {offer.memoryGb} GB RAM
        </span>
        <span className="text-muted">
          {offer.serverType} · {offer.architecture === "arm64" ? "Arm" : "x86"} · {offer.diskGb} GB disk
        </span>
      </span>
      {offer.available ? (
        <span className="text-right tabular-nums">
          <span className="block font-medium">{formatPrice(offer.hourlyPrice, offer.currency, 4)}/h</span>
          <span className="text-muted">{formatPrice(offer.monthlyPrice, offer.currency, 2)}/mo</span>
        </span>
      ) : (
        "Sold out"
      )}
    </label>
  );
}
