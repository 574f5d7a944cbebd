// The relations as a table, those in trouble first.

import { behind, bytes, exact, rate } from "../format";
import { RelationLink, Status, isTroubled, rejectedSummary } from "../parts/relation";
import type { Relation } from "../server/pipeline";

const MOST_LISTED = 200;

/** A heading, and what stands under it. */
const FIGURES: [string, (relation: Relation) => string][] = [
  ["In/s", ({ rates }) => rate(rates?.in)],
  ["Out/s", ({ rates }) => rate(rates?.out)],
  ["Size", (relation) => bytes(relation.bytes)],
  ["State", ({ kind, stateBytes }) => bytes(kind === "view" ? stateBytes : undefined)],
  ["Lag", ({ connector }) => exact(connector?.lag)],
  ["Watermark", ({ watermarkLag }) => behind(watermarkLag)],
  ["Rejected", (relation) => rejectedSummary(relation) || "–"],
];

export function RelationList({
  relations,
  isDetailed,
}: {
  relations: Relation[];
  isDetailed: boolean;
}) {
  const figures = isDetailed ? FIGURES : [];
  const sorted = relations.toSorted((a, b) => Number(isTroubled(b)) - Number(isTroubled(a)));
  return (
    <div class="scroll">
      <table class="steady">
        <thead>
          <tr>
            <th class="wide">Name</th>
            <th>Kind</th>
            {isDetailed && <th>Status</th>}
            <th class="number">Rows</th>
            {figures.map(([heading]) => (
              <th class="number">{heading}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {sorted.slice(0, MOST_LISTED).map((relation) => (
            <tr key={relation.name}>
              <td>
                <RelationLink relation={relation} />
              </td>
              <td class="note">{relation.kind}</td>
              {relation.status && (
                <td>
                  <Status status={relation.status} />
                </td>
              )}
              <td class="number">{exact(relation.kind === "sink" ? undefined : relation.rows)}</td>
              {figures.map(([, figure]) => (
                <td class="number">{figure(relation)}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      {sorted.length > MOST_LISTED && (
        <p class="empty">Filter by name to see the other {exact(sorted.length - MOST_LISTED)}.</p>
      )}
    </div>
  );
}
