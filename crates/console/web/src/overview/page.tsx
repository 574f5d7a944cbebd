// The first page: what is broken, how fast commits go, and the pipeline.

import { useState } from "preact/hooks";

import { counted } from "../format";
import { Card } from "../parts/card";
import { RelationLink, isTroubled, matching, toneOf } from "../parts/relation";
import { Reported } from "../parts/report";
import type { Pipeline, Relation } from "../server/pipeline";
import { Graph } from "./graph";
import { RelationList } from "./list";
import { Vitals } from "./vitals";
import { Welcome } from "./welcome";

/** More relations than this are neither legible as a graph nor quick to lay out. */
const MOST_DRAWN = 100;
const MOST_TROUBLES = 5;

export function OverviewPage({ pipeline }: { pipeline: Pipeline }) {
  const { relations, server, role } = pipeline;
  const [filter, setFilter] = useState("");
  const found = matching(relations, filter);
  const search = (
    <input
      type="search"
      aria-label="Filter by name"
      placeholder="Filter by name"
      value={filter}
      onInput={(event) => setFilter(event.currentTarget.value)}
    />
  );
  if (!server) {
    return (
      <div class="page">
        <h1 class="unseen">Relations</h1>
        <Card
          title="Relations"
          note="Only a superuser sees the graph and its figures."
          tools={search}
        >
          {relations.size > 0 ? (
            <RelationList relations={found} isDetailed={false} />
          ) : (
            <p class="empty">
              The role {role} has no privileges yet. A superuser can GRANT it some.
            </p>
          )}
        </Card>
      </div>
    );
  }
  if (relations.size === 0) return <Welcome role={role} />;

  const drawn = filter ? withNeighbours(found, relations) : found;
  const writeError = server.text("error");
  return (
    <div class="page">
      <h1 class="unseen">Pipeline</h1>
      {writeError && <Reported report={{ message: "Writes are failing", detail: writeError }} />}
      <Troubles relations={[...relations.values()].filter(isTroubled)} />
      <Vitals server={server} />
      <Card title="Pipeline" note={census(relations)} tools={search}>
        {drawn.length === 0 ? (
          <p class="empty">Nothing has such a name.</p>
        ) : drawn.length > MOST_DRAWN ? (
          <p class="empty">
            Filter by name to see a part of these {drawn.length} relations as a graph.
          </p>
        ) : (
          <Graph relations={drawn} />
        )}
      </Card>
      {found.length > 0 && (
        <Card title="Relations">
          <RelationList relations={found} isDetailed />
        </Card>
      )}
    </div>
  );
}

function Troubles({ relations }: { relations: Relation[] }) {
  const more = relations.length - MOST_TROUBLES;
  return (
    <>
      {relations.slice(0, MOST_TROUBLES).map((relation) => (
        <div key={relation.name} class={`report ${toneOf(relation.status)}`} role="note">
          <RelationLink relation={relation} />
          <div>
            <strong>{relation.status}</strong> {relation.error ?? relation.connector?.error}
          </div>
        </div>
      ))}
      {more > 0 && <p class="note">And {more} more, which lead the list below.</p>}
    </>
  );
}

/** "1 stream, 4 views" */
function census(relations: Map<string, Relation>): string {
  const kinds = [...relations.values()].map((relation) => relation.kind);
  return ["stream", "table", "view", "sink"]
    .map((kind) => ({ kind, count: kinds.filter((other) => other === kind).length }))
    .flatMap(({ kind, count }) => (count > 0 ? counted(count, kind) : []))
    .join(", ");
}

function withNeighbours(found: Relation[], all: Map<string, Relation>): Relation[] {
  const names = new Set(found.map((relation) => relation.name));
  const read = new Set(found.flatMap(({ inputs }) => inputs.map((input) => input.name)));
  return [...all.values()].filter(
    ({ name, inputs }) =>
      names.has(name) || read.has(name) || inputs.some((input) => names.has(input.name)),
  );
}
