import { useEffect, useState } from "react";
import { formatAge, formatDuration } from "./format";

function useNow(everyMs: number): number {
  const [now, setNow] = useState(Date.now);
  useEffect(() => {
    const timer = setInterval(() => setNow(Date.now()), everyMs);
    return () => clearInterval(timer);
  }, [everyMs]);
  return now;
}

export function Ago({ time }: { time: string }) {
  const now = useNow(30_000);
  return (
    <time dateTime={time} title={new Date(time).toLocaleString()}>
      {formatAge(now - Date.parse(time))}
    </time>
  );
}

export function Stopwatch({ since }: { since: string }) {
  return formatDuration(useNow(100) - Date.parse(since));
}
