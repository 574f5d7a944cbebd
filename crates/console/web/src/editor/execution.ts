// One run of a script: what each statement has given so far.

import { throttled } from "../server/poll";
import { type Column, type Event, Failure, type Report, type Row, run } from "../server/sql";

/** Of each result, and of a subscription's changes. */
export const MOST_ROWS = 1000;
/** Of a longer script, only the last statements are shown. */
const MOST_OUTPUTS = 100;

export interface Output {
  id: number;
  notices: (Report & { severity: string })[];
  columns?: Column[];
  /** Of a subscription, the latest. */
  rows: Row[];
  /** How many rows have come in all. */
  count: number;
  isLive: boolean;
  isTruncated: boolean;
  /** Set once the statement has completed. */
  tag?: string;
}

export interface Execution {
  outputs: Output[];
  state: "running" | "done" | "cancelled" | "failed";
  failure?: Failure;
  seconds?: number;
}

/** Runs `sql`, tells `show` how it is going, and returns how it went. */
export async function execute(
  sql: string,
  signal: AbortSignal,
  show: (execution: Execution) => void,
): Promise<Execution> {
  const outputs: Output[] = [];
  const start = performance.now();
  const update = throttled(() => show({ outputs, state: "running" }));
  let failure: Failure | undefined;
  show({ outputs, state: "running" });
  try {
    for await (const event of run(sql, { signal, limit: MOST_ROWS })) {
      record(event, outputs);
      update.request();
    }
  } catch (error) {
    failure = Failure.from(error);
  }
  update.flush();
  const seconds = (performance.now() - start) / 1000;
  if (failure && signal.aborted) return { outputs, state: "cancelled", seconds };
  return { outputs, state: failure ? "failed" : "done", failure, seconds };
}

function record(event: Event, outputs: Output[]): void {
  let output = outputs.at(-1);
  if (!output || output.tag !== undefined) {
    const id = (output?.id ?? 0) + 1;
    output = { id, notices: [], rows: [], count: 0, isLive: false, isTruncated: false };
    if (outputs.push(output) > MOST_OUTPUTS) outputs.shift();
  }
  switch (event.type) {
    case "columns":
      [output.columns, output.isLive] = [event.columns, event.live];
      break;
    case "rows":
      output.rows = output.rows.concat(event.rows).slice(-MOST_ROWS);
      output.count += event.rows.length;
      break;
    case "notice":
      output.notices = [...output.notices, event].slice(-MOST_OUTPUTS);
      break;
    case "complete":
      [output.tag, output.isTruncated] = [event.tag, event.truncated];
  }
}
