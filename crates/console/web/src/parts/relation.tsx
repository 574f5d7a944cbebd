// How a relation is named and judged, the same on every page.

import { short } from "../format";
import type { Relation } from "../server/pipeline";
import { relationLink } from "../shell/route";
import { Icon } from "./icon";

const TONES: Record<string, string | undefined> = {
  running: "good",
  retrying: "warn",
  waiting: "warn",
  failed: "bad",
};

export const toneOf = (status: string | undefined) => TONES[status ?? ""] ?? "quiet";

export const isTroubled = ({ status }: Relation) => ["warn", "bad"].includes(toneOf(status));

export const Status = ({ status }: { status: string }) => (
  <span class={`status ${toneOf(status)}`}>{status}</span>
);

export function RelationLink({ relation }: { relation: Relation }) {
  return (
    <a class="relation" href={relationLink(relation.name)}>
      <Icon name={relation.kind} />
      <span class="name">{relation.name}</span>
    </a>
  );
}

export function rejectedCount({ rejected }: Relation): number {
  return rejected.late + rejected.error + rejected.decode;
}

/** "3 late, 1 failed", or nothing. */
export function rejectedSummary({ rejected }: Relation, format = short): string {
  const counts = { late: rejected.late, failed: rejected.error, undecodable: rejected.decode };
  const some = Object.entries(counts).filter(([, count]) => count > 0);
  return some.map(([word, count]) => `${format(count)} ${word}`).join(", ");
}

/** The relations with `text` in their name, those that start with it first. */
export function matching(relations: Map<string, Relation>, text: string): Relation[] {
  const place = (relation: Relation) => relation.name.toLowerCase().indexOf(text.toLowerCase());
  const found = [...relations.values()].filter((relation) => place(relation) >= 0);
  return found.sort((a, b) => Math.sign(place(a)) - Math.sign(place(b)));
}
