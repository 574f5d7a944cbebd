// The columns of the relations, and what their types mean to the console.

import { useMemo } from "preact/hooks";

import { shownName } from "./pipeline";
import { fields, useQuery } from "./query";
import type { Column } from "./sql";

export const isNumber = ({ type }: Column) =>
  /^(smallint|integer|bigint|real|double precision|numeric(\(.*\))?)$/.test(type);

export const isTime = ({ type }: Column) => /^(date|timestamp[^[]*)$/.test(type);

export interface Described {
  schema: string;
  table: string;
  /** `isComputed`: a writer may or must leave it out. */
  columns: (Column & { isComputed: boolean })[];
}

const SQL = `
  SELECT table_schema, table_name, column_name, data_type,
    is_generated <> 'NEVER' OR column_default IS NOT NULL AS is_computed
  FROM information_schema.columns WHERE table_schema NOT IN ('pg_catalog', 'information_schema')
  ORDER BY table_schema, table_name, ordinal_position`;

/** Every relation that the role may use, by name. It is read again when `version` changes. */
export function useColumns(version: string): Map<string, Described> {
  const { results } = useQuery(SQL, version);
  return useMemo(() => {
    const relations = new Map<string, Described>();
    for (const row of fields(results?.[0])) {
      const [schema, table] = [row.text("table_schema") ?? "", row.text("table_name") ?? ""];
      const name = shownName(schema, table);
      const relation = relations.get(name) ?? { schema, table, columns: [] };
      relations.set(name, relation);
      relation.columns.push({
        name: row.text("column_name") ?? "",
        type: row.text("data_type") ?? "",
        isComputed: row.flag("is_computed"),
      });
    }
    return relations;
  }, [results]);
}
