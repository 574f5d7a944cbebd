// A view's operators as a tree, with where its time goes.

import { bytes, duration, short } from "../format";
import { Card, Meter } from "../parts/card";
import type { Relation } from "../server/pipeline";
import { fields, useQuery } from "../server/query";
import { literal } from "../server/quote";

/** Deeper operators are not indented further, to leave them room. */
const MOST_INDENTS = 8;

export function Operators({ relation }: { relation: Relation }) {
  const { results } = useQuery(
    `SELECT * FROM freshet.operators WHERE view_name = ${literal(relation.name)} ORDER BY id`,
  );
  const operators = fields(results?.[0]);
  if (operators.length === 0) return null;

  const busy = operators.map((row) => row.number("busy_seconds") ?? 0);
  const total = busy.reduce((sum, seconds) => sum + seconds);
  const hasWorked = operators.some((row) => row.number("rows_out") !== 0);
  const busiest = hasWorked ? busy.indexOf(Math.max(...busy)) : -1;
  // An operator with no input, such as a scan, takes no rows in.
  const parents = new Set(operators.map((row) => row.number("parent_id")));
  // A parent comes before its children.
  const depths = new Map<number | undefined, number>();
  for (const row of operators)
    depths.set(row.number("id"), (depths.get(row.number("parent_id")) ?? -1) + 1);

  return (
    <Card title="Operators" note="since the server started">
      <table class="steady operators">
        <thead>
          <tr>
            <th class="wide">Operator</th>
            {["In", "Out", "State", "Busy"].map((heading) => (
              <th class="number">{heading}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {operators.map((row, index) => {
            const [, name, detail] = /^([^:]*):? ?(.*)$/s.exec(row.text("operator") ?? "") ?? [];
            const indents = Math.min(depths.get(row.number("id")) ?? 0, MOST_INDENTS);
            return (
              <tr class={index === busiest ? "busiest" : undefined}>
                <td>
                  <div
                    class={indents > 0 ? "branch" : undefined}
                    style={{ marginLeft: Math.max(indents - 1, 0) * 10 }}
                  >
                    <b>{name}</b> {index === busiest && <mark>busiest</mark>}
                    <small title={detail}>{detail}</small>
                  </div>
                </td>
                <td class="number">
                  {short(parents.has(row.number("id")) ? row.number("rows_in") : null)}
                </td>
                <td class="number">{short(row.number("rows_out"))}</td>
                <td class="number">{bytes(row.number("state_bytes"))}</td>
                <td class="number">
                  {duration(busy[index])}
                  <Meter share={hasWorked ? (busy[index] ?? 0) / total : 0} />
                </td>
              </tr>
            );
          })}
        </tbody>
      </table>
    </Card>
  );
}
