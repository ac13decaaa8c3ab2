import { useSyncExternalStore } from "react";

function subscribe(changed: () => void) {
  visualViewport?.addEventListener("resize", changed);
  return () => visualViewport?.removeEventListener("resize", changed);
}

/** The height above a phone's keyboard, which on iOS no CSS unit gives. Pinching does not change it. */
export function useVisibleHeight(): number {
  return useSyncExternalStore(subscribe, () =>
    visualViewport ? Math.floor(visualViewport.height * visualViewport.scale) : innerHeight,
  );
}
