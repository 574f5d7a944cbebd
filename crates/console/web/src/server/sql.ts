// The SQL endpoint: a script goes in, and its results stream back as lines of JSON.

import { authorization } from "./credentials";

/** The server sends a line every 10 seconds at least, so this much silence means that it is gone. */
const SILENCE_MS = 30_000;

/** Values stay in PostgreSQL's text form, so that no digit is lost. */
export type Row = (string | null)[];

export interface Column {
  name: string;
  type: string;
}

/** An error or a notice. */
export interface Report {
  message: string;
  code?: string;
  detail?: string;
  hint?: string;
  context?: string;
  /** Counted from 1, in code points of the script. */
  position?: number;
}

export type Event =
  | { type: "columns"; columns: Column[]; live: boolean }
  | { type: "rows"; rows: Row[] }
  | { type: "complete"; tag: string; truncated: boolean }
  | ({ type: "notice"; severity: string } & Report);

type Line = Event | ({ type: "error" } & Report) | { type: "end" } | { type: "alive" };

/** Why a script did not run to its end. */
export class Failure extends Error {
  constructor(
    readonly kind: "sql" | "unauthorized" | "disconnected",
    readonly report: Report,
  ) {
    super(report.message);
  }

  /** Whatever else is thrown while talking to the server comes from the network. */
  static from(error: unknown): Failure {
    if (error instanceof Failure) return error;
    return new Failure("disconnected", { message: "The connection to the server was lost." });
  }
}

export interface Options {
  /** Aborting it cancels the statement. */
  signal?: AbortSignal;
  /** The most rows of each result. */
  limit?: number;
  authorization?: string;
}

/** Runs `sql`, or throws a {@link Failure}. To stop reading is to cancel it. */
export async function* run(sql: string, options: Options): AsyncGenerator<Event> {
  const request = new AbortController();
  const abort = () => request.abort();
  const header = options.authorization ?? authorization.value;
  let watchdog = setTimeout(abort, SILENCE_MS);
  options.signal?.addEventListener("abort", abort);
  try {
    options.signal?.throwIfAborted();
    const response = await fetch("console/sql", {
      method: "POST",
      headers: { "Content-Type": "application/json", ...(header && { Authorization: header }) },
      body: JSON.stringify({ sql, limit: options.limit }),
      signal: request.signal,
    });
    if (!response.ok || !response.body) throw await refusal(response);
    // The answer is read to its end even after its last line, which keeps the connection for reuse.
    let last: Line | undefined;
    for await (const text of lines(response.body)) {
      clearTimeout(watchdog);
      watchdog = setTimeout(abort, SILENCE_MS);
      last = JSON.parse(text) as Line;
      if (last.type !== "error" && last.type !== "end" && last.type !== "alive") yield last;
    }
    if (last?.type === "error") throw new Failure("sql", last);
    if (last?.type !== "end") throw new Error("the answer was cut off");
  } catch (error) {
    throw Failure.from(error);
  } finally {
    clearTimeout(watchdog);
    options.signal?.removeEventListener("abort", abort);
    abort();
  }
}

async function refusal(response: Response): Promise<Failure> {
  // An answer that is not JSON is a proxy's, which could not reach the server.
  const report = (await response.json()) as Report;
  return new Failure(response.status === 401 ? "unauthorized" : "sql", report);
}

async function* lines(body: NonNullable<Response["body"]>): AsyncGenerator<string> {
  const [reader, decoder] = [body.getReader(), new TextDecoder()];
  let begun = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const [first = "", ...others] = decoder.decode(chunk.value, { stream: true }).split("\n");
    begun += first;
    for (const next of others) {
      yield begun;
      begun = next;
    }
  }
}
