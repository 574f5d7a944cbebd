// The relations and how they are doing, as far as the role may know.

import { type Fields, fields, query } from "./query";
import { typedName } from "./quote";
import type { Rates } from "./rates";

export type Kind = "stream" | "table" | "view" | "sink";

/** What reads into a stream or table, or writes out of a sink. */
export interface Connector {
  name: string;
  status: string;
  /** Read or written, ever. */
  rows?: number;
  lag?: number;
  error?: string;
}

/** Only a superuser learns more than the names, the kind and the number of rows. */
export interface Relation {
  name: string;
  /** Quoted for SQL. */
  sqlName: string;
  kind: Kind;
  mayInsert: boolean;
  inputs: { name: string; isLookup: boolean }[];
  rejected: { late: number; error: number; decode: number };
  status?: string;
  error?: string;
  rows?: number;
  bytes?: number;
  stateBytes?: number;
  watermarkColumn?: string;
  /** Seconds behind the clock, or -Infinity once the input has ended. */
  watermarkLag?: number;
  rowsIn?: number;
  rowsOut?: number;
  rates?: Rates;
  connector?: Connector;
}

export interface Pipeline {
  role: string;
  /** The row of `freshet.server`, which only a superuser has. */
  server?: Fields;
  /** The server's clock, in seconds. */
  now: number;
  relations: Map<string, Relation>;
}

const END_OF_TIME = Date.UTC(9999, 0) / 1000;

const AS_SUPERUSER = `
  SELECT name, sql_name, kind, status, error, rows, bytes, state_bytes, rows_in, rows_out,
    late_rows, error_rows, decode_rows, watermark_column, extract(epoch FROM watermark) AS watermark
  FROM freshet.relations WHERE kind <> 'index';
  SELECT *, current_user AS role, extract(epoch FROM now()) AS now,
    extract(epoch FROM now() - started_at) AS uptime
  FROM freshet.server;
  SELECT * FROM freshet.inputs;
  SELECT name, connector, status, rows_read AS rows, lag, last_error FROM freshet.sources;
  SELECT name, connector, status, rows_written AS rows, lag, last_error FROM freshet.sinks`;

const AS_ROLE = `
  SELECT current_user AS role, current_setting('is_superuser') = 'on' AS is_superuser;
  SELECT nspname, relname, relkind, nullif(reltuples, -1) AS rows,
    has_table_privilege(c.oid, 'INSERT') AS may_insert
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE relkind IN ('r', 'v') AND nspname NOT IN ('pg_catalog', 'information_schema', 'freshet')
    AND has_table_privilege(c.oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE');
  SHOW STREAMS`;

/** The pipeline now. `last` spares a superuser the question of who it is. */
export async function readPipeline(signal: AbortSignal, last?: Pipeline): Promise<Pipeline> {
  return (last?.server ? undefined : await asRole(signal)) ?? asSuperuser(signal);
}

async function asSuperuser(signal: AbortSignal): Promise<Pipeline> {
  const results = (await query(AS_SUPERUSER, { signal })).map(fields);
  const [rows = [], [server] = [], inputs = [], sources = [], sinks = []] = results;
  const now = server?.number("now") ?? 0;
  const relations = byName(rows.map((row) => relation(row, now)));
  // Each query reads an instant of its own, so one may name a relation that another lacks.
  const named = (row: Fields, column = "name") => relations.get(row.text(column) ?? "");
  for (const row of inputs) {
    const input = named(row, "input");
    if (input) named(row)?.inputs.push({ name: input.name, isLookup: row.flag("is_lookup") });
  }
  for (const row of [...sources, ...sinks]) {
    const owner = named(row);
    if (owner) owner.connector = connector(row);
  }
  return { role: server?.text("role") ?? "", server, now, relations };
}

function relation(row: Fields, now: number): Relation {
  const watermark = row.number("watermark");
  const rejected = (reason: string) => row.number(`${reason}_rows`) ?? 0;
  return {
    name: row.text("name") ?? "",
    sqlName: row.text("sql_name") ?? "",
    kind: row.text("kind") as Kind,
    mayInsert: true,
    inputs: [],
    rejected: { late: rejected("late"), error: rejected("error"), decode: rejected("decode") },
    status: row.text("status"),
    error: row.text("error"),
    rows: row.number("rows"),
    bytes: row.number("bytes"),
    stateBytes: row.number("state_bytes"),
    watermarkColumn: row.text("watermark_column"),
    watermarkLag: watermark === undefined ? undefined : lagOf(watermark, now),
    rowsIn: row.number("rows_in"),
    rowsOut: row.number("rows_out"),
  };
}

/** How many seconds `watermark` is behind `now`. */
export function lagOf(watermark: number, now: number): number {
  return watermark >= END_OF_TIME ? -Infinity : now - watermark;
}

function connector(row: Fields): Connector {
  return {
    name: row.text("connector") ?? "",
    status: row.text("status") ?? "",
    rows: row.number("rows"),
    lag: row.number("lag"),
    error: row.text("last_error"),
  };
}

/** What PostgreSQL's catalog tells any role, or nothing if the role can do better. */
async function asRole(signal: AbortSignal): Promise<Pipeline | undefined> {
  const [[self] = [], rows = [], streams = []] = (await query(AS_ROLE, { signal })).map(fields);
  if (self?.flag("is_superuser")) return undefined;
  const streamNames = new Set(streams.map((row) => row.text("name")));
  const relations = rows.map((row): Relation => {
    const [schema, table] = [row.text("nspname") ?? "", row.text("relname") ?? ""];
    const name = shownName(schema, table);
    return {
      name,
      sqlName: typedName(schema, table),
      kind: row.text("relkind") === "v" ? "view" : streamNames.has(name) ? "stream" : "table",
      mayInsert: row.flag("may_insert"),
      inputs: [],
      rejected: { late: 0, error: 0, decode: 0 },
      rows: row.number("rows"),
    };
  });
  return { role: self?.text("role") ?? "", now: Date.now() / 1000, relations: byName(relations) };
}

/** A relation's name as the system tables write it: in quotes only where a dot would mislead. */
export function shownName(schema: string, name: string): string {
  if (/[."]/.test(schema) || name.includes(".")) return typedName(schema, name);
  return schema === "public" ? name : `${schema}.${name}`;
}

function byName(relations: Relation[]): Map<string, Relation> {
  relations.sort((a, b) => a.name.localeCompare(b.name));
  return new Map(relations.map((relation) => [relation.name, relation]));
}
