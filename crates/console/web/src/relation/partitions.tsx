// The partitions upstream of a relation, and which of them its watermark waits for.

import { behind, exact } from "../format";
import { Card } from "../parts/card";
import { RelationLink } from "../parts/relation";
import { type Pipeline, type Relation, lagOf } from "../server/pipeline";
import { fields, useQuery } from "../server/query";
import { literal } from "../server/quote";

const MOST_LISTED = 32;

export function Partitions({ relation, pipeline }: { relation: Relation; pipeline: Pipeline }) {
  const { results } = useQuery(`
    SELECT name, "partition", lag, is_idle, holds_watermark, extract(epoch FROM watermark) AS at
    FROM freshet.partitions WHERE name IN (${upstream(relation, pipeline).map(literal).join(", ")})
    ORDER BY holds_watermark DESC, name, "partition"`);
  const partitions = fields(results?.[0]);
  if (partitions.length === 0) return null;
  const note = partitions.length > MOST_LISTED && `${MOST_LISTED} of ${partitions.length}`;
  return (
    <Card title="Partitions" note={note}>
      <table class="partitions">
        <thead>
          <tr>
            <th>Input</th>
            <th>Partition</th>
            <th class="number">Lag</th>
            <th class="number">Watermark</th>
          </tr>
        </thead>
        <tbody>
          {partitions.slice(0, MOST_LISTED).map((row) => {
            const [input, watermark] = [
              pipeline.relations.get(row.text("name") ?? ""),
              row.number("at"),
            ];
            return (
              <tr>
                <td>{input && <RelationLink relation={input} />}</td>
                <td>
                  {row.text("partition")} {row.flag("is_idle") && <small>idle</small>}
                  {row.flag("holds_watermark") && partitions.length > 1 && (
                    <mark>holds the watermark</mark>
                  )}
                </td>
                <td class="number">{exact(row.number("lag"))}</td>
                <td class="number">
                  {behind(watermark === undefined ? undefined : lagOf(watermark, pipeline.now))}
                </td>
              </tr>
            );
          })}
        </tbody>
      </table>
    </Card>
  );
}

/** `relation`, and all whose watermarks reach it. A lookup passes none on. */
function upstream(relation: Relation, { relations }: Pipeline): string[] {
  const names = new Set([relation.name]);
  for (const name of names) {
    for (const input of relations.get(name)?.inputs ?? [])
      if (!input.isLookup) names.add(input.name);
  }
  return [...names];
}
