import { useMutation, useQuery } from "@tanstack/react-query";
import { X } from "lucide-react";
import { Link } from "wouter";
import { alarmsQuery, dismissAlarm, type Alarm } from "../api/account";
import { IconButton } from "../ui/button";
import { Callout } from "../ui/callout";
import { Ago } from "../ui/time";

export function Alarms() {
  return useQuery(alarmsQuery).data?.map((alarm) => <AlarmBanner key={alarm.id} alarm={alarm} />);
}

function AlarmBanner({ alarm }: { alarm: Alarm }) {
  const dismiss = useMutation({ mutationFn: () => dismissAlarm(alarm.id) });
  return (
    <Callout
      banner
      tone="bad"
      action={<IconButton icon={X} label="Dismiss alarm" onClick={() => dismiss.mutate()} />}
    >
      {alarm.message}{" "}
      <span className="text-muted">
        {alarm.count > 1 ? `Seen ${alarm.count} times, last ` : "Seen "}
        <Ago time={alarm.lastAt} />.
      </span>{" "}
      <Link href={`/workspaces/${alarm.workspaceId}`} className="link">
        Open the workspace
      </Link>
      {dismiss.error && <p className="font-medium">{dismiss.error.message}</p>}
    </Callout>
  );
}
