// Why a relation has no rows. The server knows; this says it, and offers the next step.

import { Icon } from "../parts/icon";
import { RelationLink } from "../parts/relation";
import type { Pipeline, Relation } from "../server/pipeline";
import { fields, useQuery } from "../server/query";
import { literal } from "../server/quote";
import { Ingest, takesRows } from "./ingest";

/** For each `reason` of `freshet.why_empty`, the answer in short, and how much it should worry. */
const ANSWERS: Record<string, [string, "bad" | "warn" | "quiet"] | undefined> = {
  failed: ["It has failed", "bad"],
  source_failed: ["The source has failed", "bad"],
  source_retrying: ["The source is retrying", "warn"],
  source_paused: ["The source is paused", "warn"],
  undecodable: ["No record could be decoded", "warn"],
  no_rows: ["No rows have arrived yet", "quiet"],
  no_watermark: ["There is no watermark yet", "warn"],
  window_open: ["The watermark has closed no window yet", "quiet"],
  late: ["The rows were late", "warn"],
  errors: ["The rows raised errors", "warn"],
  filtered: ["No row matches the query", "quiet"],
  retention: ["Its retention keeps no rows", "quiet"],
  retracted: ["Its rows were all removed", "quiet"],
};

export function WhyEmpty({ relation, pipeline }: { relation: Relation; pipeline: Pipeline }) {
  const { results } = useQuery(
    `SELECT * FROM freshet.why_empty WHERE name = ${literal(relation.name)}`,
  );
  const [row] = fields(results?.[0]);
  if (!row) return null;
  const reason = row.text("reason") ?? "";
  const [answer, tone] = ANSWERS[reason] ?? [reason, "quiet"];
  const cause = pipeline.relations.get(row.text("cause") ?? "");
  const isUnfed = reason === "no_rows" && cause !== undefined && takesRows(cause);
  const question = `Why is this ${relation.kind} ${relation.status === "failed" ? "stopped" : "empty"}?`;
  return (
    <section class={`report why ${tone}`} aria-label={question}>
      <Icon name="question" />
      <div>
        <small>{question}</small>
        <h2>{answer}</h2>
        <p>{row.text("detail")}</p>
        {cause && (isUnfed || cause !== relation) && (
          <p>
            {isUnfed ? "This sends a row to" : "Look at"} <RelationLink relation={cause} />
          </p>
        )}
        {isUnfed && <Ingest relation={cause} role={pipeline.role} />}
      </div>
    </section>
  );
}
