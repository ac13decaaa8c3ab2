import { LoaderCircle } from "lucide-react";

export function Spinner({ className = "" }: { className?: string }) {
  return <LoaderCircle className={`size-4 shrink-0 motion-safe:animate-spin ${className}`} />;
}
