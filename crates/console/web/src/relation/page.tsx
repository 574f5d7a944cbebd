// The page of one stream, table, view or sink.

import { Card } from "../parts/card";
import { Code } from "../parts/code";
import { rejectedCount } from "../parts/relation";
import { Reported } from "../parts/report";
import type { Pipeline, Relation } from "../server/pipeline";
import { fields, useQuery } from "../server/query";
import { literal } from "../server/quote";
import { OVERVIEW } from "../shell/route";
import { Heading } from "./heading";
import { Ingest, takesRows } from "./ingest";
import { Operators } from "./operators";
import { Partitions } from "./partitions";
import { Rejected } from "./rejected";
import { Rows } from "./rows";
import { Timeline } from "./timeline";
import { WhyEmpty } from "./why-empty";

export function RelationPage({ name, pipeline }: { name: string; pipeline: Pipeline }) {
  const relation = pipeline.relations.get(name);
  if (relation) return <Page relation={relation} pipeline={pipeline} />;
  return (
    <div class="page">
      <div class="empty missing">
        <h1>There is no relation “{name}”</h1>
        <p>
          It may have been dropped or renamed
          {!pipeline.server && `, or ${pipeline.role} has no privilege on it`}.
        </p>
        <a href={OVERVIEW}>Back to the pipeline</a>
      </div>
    </div>
  );
}

function Page({ relation, pipeline }: { relation: Relation; pipeline: Pipeline }) {
  const { kind, sqlName, rows, status, connector } = relation;
  const isSuperuser = Boolean(pipeline.server);
  const definition = useDefinition(relation, isSuperuser);
  const shape = useQuery(
    kind === "sink" ? undefined : `SELECT * FROM ${sqlName} LIMIT 0`,
    definition,
  );
  const columns = shape.results?.[0]?.columns;
  const isEmpty = kind === "sink" ? connector?.rows === 0 : rows === 0;
  const error = relation.error ?? connector?.error;
  return (
    <div class="page">
      <Heading relation={relation} pipeline={pipeline} />
      {isSuperuser && (isEmpty || status === "failed") ? (
        <WhyEmpty relation={relation} pipeline={pipeline} />
      ) : (
        error && <Reported tone="warn" report={{ message: "Last error", detail: error }} />
      )}
      <div class="columns">
        <div>
          {shape.failure && status !== "failed" && <Reported report={shape.failure.report} />}
          {columns && (
            <Timeline
              key={JSON.stringify(columns)}
              definition={definition}
              relation={relation}
              columns={columns}
            />
          )}
          {columns && (
            <Rows key={`rows ${JSON.stringify(columns)}`} relation={relation} columns={columns} />
          )}
          {rejectedCount(relation) > 0 && <Rejected relation={relation} />}
        </div>
        <div>
          {definition && (
            <Card title="Definition">
              <Code language="sql" text={definition} />
            </Card>
          )}
          {isSuperuser && kind === "view" && <Operators relation={relation} />}
          {isSuperuser && <Partitions relation={relation} pipeline={pipeline} />}
          {takesRows(relation) && !(isSuperuser && isEmpty) && (
            <Card title="Send rows">
              <Ingest relation={relation} role={pipeline.role} />
            </Card>
          )}
        </div>
      </div>
    </div>
  );
}

/** The statement that made `relation`, if the role may see it. */
function useDefinition({ name, sqlName, kind }: Relation, isSuperuser: boolean) {
  const { results } = useQuery(
    isSuperuser
      ? `SELECT definition AS create_sql FROM freshet.relations WHERE name = ${literal(name)}`
      : `SHOW CREATE ${kind} ${sqlName}`,
  );
  return fields(results?.[0])[0]?.text("create_sql");
}
