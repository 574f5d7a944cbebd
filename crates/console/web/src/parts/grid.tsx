// Rows, a page at a time, sorted by any column.

import type { ComponentChildren } from "preact";
import { useMemo, useState } from "preact/hooks";

import { counted, exact } from "../format";
import { isNumber } from "../server/columns";
import type { Column, Row } from "../server/sql";
import { Icon } from "./icon";
import { comparison } from "./order";

/** A longer value is cut, and its cell says so. */
const MOST_CHARACTERS = 2000;

export interface GridRow {
  id: number;
  values: Row;
  class?: string;
}

export interface Sort {
  column: number;
  isDescending: boolean;
}

interface Props {
  columns: Column[];
  rows: GridRow[];
  pageRows: number;
  initialSort?: Sort;
  /** Said below the rows, after their number. */
  note?: ComponentChildren;
}

export function Grid({ columns, rows, pageRows, initialSort, note }: Props) {
  const [sort, setSort] = useState(initialSort);
  const [wanted, setPage] = useState(0);
  const sorted = useMemo(() => sortedBy(rows, columns, sort), [rows, columns, sort]);
  const pages = Math.max(Math.ceil(rows.length / pageRows), 1);
  const page = Math.min(wanted, pages - 1);
  const first = page * pageRows;
  const shown = sorted.slice(first, first + pageRows);
  const alignments = columns.map((column) => (isNumber(column) ? "number" : undefined));

  const heading = (column: Column, index: number) => {
    const own = sort?.column === index ? sort : undefined;
    const onClick = () => {
      setSort({ column: index, isDescending: own ? !own.isDescending : isNumber(column) });
      setPage(0);
    };
    return (
      <th
        class={alignments[index]}
        aria-sort={own && (own.isDescending ? "descending" : "ascending")}
      >
        <button title={column.type} onClick={onClick}>
          {column.name}
          {own && <Icon name={own.isDescending ? "down" : "up"} />}
        </button>
      </th>
    );
  };

  return (
    <div class="grid">
      <div class="scroll">
        <table>
          <thead>
            <tr>{columns.map(heading)}</tr>
          </thead>
          <tbody>
            {shown.map((row) => (
              <tr key={row.id} class={row.class}>
                {row.values.map((value, index) => (
                  <td class={alignments[index]}>
                    <div>{cell(value)}</div>
                  </td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      <footer>
        <span>
          {pages > 1 && `${exact(first + 1)}–${exact(first + shown.length)} of `}
          {counted(rows.length, "row")}
        </span>
        <span class="note">{note}</span>
        {pages > 1 && (
          <>
            <button
              class="plain"
              aria-label="Previous page"
              aria-disabled={page === 0}
              onClick={() => setPage(Math.max(page - 1, 0))}
            >
              <Icon name="left" />
            </button>
            <button
              class="plain"
              aria-label="Next page"
              aria-disabled={page === pages - 1}
              onClick={() => setPage(Math.min(page + 1, pages - 1))}
            >
              <Icon name="right" />
            </button>
          </>
        )}
      </footer>
    </div>
  );
}

function cell(value: string | null) {
  if (value === null) return <i>NULL</i>;
  if (value.length <= MOST_CHARACTERS) return value;
  const more = counted(value.length - MOST_CHARACTERS, "more character");
  return (
    <>
      {value.slice(0, MOST_CHARACTERS)}
      <i>… {more}</i>
    </>
  );
}

/** NULLs come last either way. The other columns break ties, so that an updated row stays put. */
function sortedBy(rows: GridRow[], columns: Column[], sort: Sort | undefined): GridRow[] {
  if (!sort) return rows;
  const keys = columns.map((column, index) => ({ index, compare: comparison(column), sign: 1 }));
  const leading = keys.splice(sort.column, 1);
  keys.unshift(...leading.map((key) => ({ ...key, sign: sort.isDescending ? -1 : 1 })));
  return rows.toSorted((left, right) => {
    for (const { index, compare, sign } of keys) {
      const [a, b] = [left.values[index], right.values[index]];
      const order =
        a == null || b == null ? Number(a == null) - Number(b == null) : sign * compare(a, b);
      if (order !== 0) return order;
    }
    return 0;
  });
}
