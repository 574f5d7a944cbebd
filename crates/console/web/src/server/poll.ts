// When the console talks to the server: only while it is looked at, and never without a rest.

import { useEffect } from "preact/hooks";

import { Cell, useCell } from "../cell";

const INTERVAL_MS = 1000;
/** A slow query is repeated less often: the rest after it is this many times its length. */
const REST = 4;

const visible = new Cell(!document.hidden);
document.addEventListener("visibilitychange", () => visible.set(!document.hidden));

/** Runs `task` while the tab is shown. It is aborted and started afresh when `inputs` change. */
export function useWhileVisible(task: (signal: AbortSignal) => Promise<void>, inputs: unknown[]) {
  const isVisible = useCell(visible);
  useEffect(() => {
    if (!isVisible) return;
    const controller = new AbortController();
    void task(controller.signal);
    return () => controller.abort();
  }, [isVisible, ...inputs]);
}

/** Repeats `step` about once a second until `signal` aborts. */
export async function poll(
  signal: AbortSignal,
  step: () => Promise<void>,
  longestRestMs = Infinity,
): Promise<void> {
  while (!signal.aborted) {
    const start = performance.now();
    await step();
    const took = performance.now() - start;
    await sleep(Math.max(INTERVAL_MS - took, Math.min(took * REST, longestRestMs)));
  }
}

export const sleep = (ms: number) => new Promise((wake) => setTimeout(wake, ms));

/** Calls `action` soon after `request`, but at most five times a second, or at once on `flush`. */
export function throttled(action: () => void) {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const flush = () => {
    if (timer === undefined) return;
    clearTimeout(timer);
    timer = undefined;
    action();
  };
  return { request: () => void (timer ??= setTimeout(flush, 200)), flush };
}
