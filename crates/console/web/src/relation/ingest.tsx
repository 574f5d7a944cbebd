// A command line that sends a row to a stream or table.

import { useMemo } from "preact/hooks";

import { Code } from "../parts/code";
import { isNumber, isTime, useColumns } from "../server/columns";
import { authorization } from "../server/credentials";
import type { Relation } from "../server/pipeline";
import { shellWord } from "../server/quote";
import type { Column } from "../server/sql";

/** Whether the role writes `relation`, rather than a connector or a query. */
export function takesRows({ kind, connector, inputs, mayInsert }: Relation): boolean {
  return (kind === "stream" || kind === "table") && mayInsert && !connector && inputs.length === 0;
}

export function Ingest({ relation, role }: { relation: Relation; role: string }) {
  const described = useColumns(relation.name).get(relation.name);
  const line = useMemo(() => {
    if (!described) return undefined;
    const { schema, table, columns } = described;
    const members = columns
      .filter((column) => !column.isComputed)
      .map((column) => `${JSON.stringify(column.name)}: ${JSON.stringify(example(column))}`);
    // The route takes names unquoted, and the first dot as the end of the schema.
    const target = schema === "public" && !table.includes(".") ? table : `${schema}.${table}`;
    return curl(target, `{${members.join(", ")}}`, role);
  }, [described, role]);
  return line ? <Code language="shell" text={line} /> : null;
}

/** The line that posts `json` to `target`. If a password is needed, curl asks for it. */
export function curl(target: string, json: string, role: string): string {
  const url = new URL(`ingest/${encodeURIComponent(target)}`, location.href);
  const user = authorization.value ? ["-u", role] : [];
  return ["curl", ...user, url.href, "-d", json].map(shellWord).join(" ");
}

function example(column: Column): unknown {
  if (isNumber(column)) return 1;
  if (isTime(column)) return new Date().toISOString().slice(0, column.type === "date" ? 10 : 19);
  const examples: Record<string, unknown> = {
    text: "a",
    "character varying": "a",
    boolean: true,
    json: {},
    jsonb: {},
    ARRAY: [],
    bytea: "\\x00",
    interval: "1 second",
    "time without time zone": "12:00:00",
    uuid: "00000000-0000-0000-0000-000000000001",
  };
  return examples[column.type] ?? null;
}
