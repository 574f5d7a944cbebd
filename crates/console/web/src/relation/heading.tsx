// A relation's name, its neighbours and its figures.

import { openInEditor } from "../editor/draft";
import { behind, bytes, exact, rate } from "../format";
import { Icon } from "../parts/icon";
import { RelationLink, Status, rejectedCount } from "../parts/relation";
import type { Pipeline, Relation } from "../server/pipeline";

export function Heading({ relation, pipeline }: { relation: Relation; pipeline: Pipeline }) {
  const { name, sqlName, kind, status } = relation;
  const inputs = relation.inputs.flatMap((input) => pipeline.relations.get(input.name) ?? []);
  const readers = [...pipeline.relations.values()].filter((other) =>
    other.inputs.some((input) => input.name === name),
  );
  return (
    <>
      <div class="heading">
        <h1>
          <Icon name={kind} /> <span class="name">{name}</span>
        </h1>
        <span class="note">{kind}</span>
        {status && <Status status={status} />}
        <div class="lineage">
          <Neighbours label="Reads" relations={inputs} />
          <Neighbours label="Feeds" relations={readers} />
        </div>
        {kind !== "sink" && (
          <button onClick={() => openInEditor(`SELECT * FROM ${sqlName} LIMIT 100;`)}>Query</button>
        )}
      </div>
      {status && status !== "inlined" && (
        <dl class="card figures">
          {figures(relation).map(([label, value]) => (
            <div>
              <dt>{label}</dt>
              <dd>{value}</dd>
            </div>
          ))}
        </dl>
      )}
    </>
  );
}

function Neighbours({ label, relations }: { label: string; relations: Relation[] }) {
  if (relations.length === 0) return null;
  return (
    <nav aria-label={label}>
      <span class="note">{label}</span>
      {relations.map((relation) => (
        <RelationLink key={relation.name} relation={relation} />
      ))}
    </nav>
  );
}

/** The labels and values of those figures that mean something for this relation. */
function figures(relation: Relation): [string, string][] {
  const { kind, rates, connector, watermarkColumn, watermarkLag } = relation;
  const perSecond = (value: number | undefined) => rate(value) + (rates ? "/s" : "");
  const [isView, isSink] = [kind === "view", kind === "sink"];
  const all: [unknown, string, string][] = [
    [!isSink, "Rows", exact(relation.rows)],
    [connector, "Connector", connector?.name ?? ""],
    [isSink, "Rows written", exact(connector?.rows)],
    [true, "Changes in", perSecond(rates?.in)],
    [isView || isSink, "Changes out", perSecond(rates?.out)],
    [connector, "Lag", exact(connector?.lag)],
    [!isSink, "Size", bytes(relation.bytes)],
    [isView, "State", bytes(relation.stateBytes)],
    [watermarkColumn ?? watermarkLag, "Watermark", behind(watermarkLag)],
    [true, "Rejected rows", exact(rejectedCount(relation))],
  ];
  return all.filter(([applies]) => applies).map(([, label, value]) => [label, value]);
}
