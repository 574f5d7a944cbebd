// Whole results, once or again and again.

import { useEffect, useRef, useState } from "preact/hooks";

import { poll, useWhileVisible } from "./poll";
import { type Column, Failure, type Options, type Row, run } from "./sql";

/** The most that the endpoint gives. */
const MOST_ROWS = 100_000;

export interface Result {
  columns: Column[];
  rows: Row[];
}

/** The result of each query in `sql`. */
export async function query(sql: string, options: Options): Promise<Result[]> {
  const results: Result[] = [];
  for await (const event of run(sql, { limit: MOST_ROWS, ...options })) {
    if (event.type === "columns") results.push({ columns: event.columns, rows: [] });
    if (event.type === "rows") results.at(-1)?.rows.push(...event.rows);
  }
  return results;
}

/** A row whose values are read by the name of their column. A NULL is `undefined`. */
export interface Fields {
  text(column: string): string | undefined;
  number(column: string): number | undefined;
  flag(column: string): boolean;
}

export function fields(result: Result | undefined): Fields[] {
  const places = new Map(result?.columns.map((column, index) => [column.name, index]));
  return (result?.rows ?? []).map((row) => {
    const text = (column: string) => row[places.get(column) ?? -1] ?? undefined;
    return {
      text,
      number: (column) => (text(column) === undefined ? undefined : Number(text(column))),
      flag: (column) => text(column) === "t",
    };
  });
}

export interface Answer {
  results?: Result[];
  /** Only an error of the query itself: the shell reports a server that is gone. */
  failure?: Failure;
}

/**
 * The latest answer to `sql`, which is polled. While a `version` stays the same, the polls come
 * half as often each time. They do not stop, since a counter can run ahead of its commit.
 */
export function useQuery(sql: string | undefined, version?: string | number): Answer {
  const [answer, setAnswer] = useState<Answer & { sql?: string }>({});
  const wanted = useRef(version);
  useEffect(() => void (wanted.current = version), [version]);
  useWhileVisible(
    async (signal) => {
      if (sql === undefined) return;
      let held: { version: typeof version; polls: number } | undefined;
      await poll(signal, async () => {
        if (held?.version === undefined || held.version !== wanted.current)
          held = { version: wanted.current, polls: 0 };
        if (!Number.isInteger(Math.log2(++held.polls))) return;
        try {
          setAnswer({ sql, results: await query(sql, { signal }) });
        } catch (error) {
          held = undefined;
          const failure = Failure.from(error);
          if (failure.kind === "sql") setAnswer({ sql, failure });
        }
      });
    },
    [sql],
  );
  return answer.sql === sql ? answer : {};
}
