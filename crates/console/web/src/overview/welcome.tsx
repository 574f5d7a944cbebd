// An empty server: the way to a first moving chart.

import { useState } from "preact/hooks";

import { openInEditor } from "../editor/draft";
import { Code } from "../parts/code";
import { Icon } from "../parts/icon";
import { Reported } from "../parts/report";
import { curl } from "../relation/ingest";
import { refresh } from "../server/connection";
import { query } from "../server/query";
import { Failure } from "../server/sql";
import { relationLink } from "../shell/route";

const SQL = `CREATE STREAM readings (
  ts TIMESTAMPTZ AS PROCTIME(), sensor TEXT, value DOUBLE PRECISION
);

CREATE VIEW per_second AS
  SELECT window_start, count(*) AS readings, avg(value) AS average
  FROM TUMBLE(readings, ts, INTERVAL '1 second')
  GROUP BY window_start;`;

export function Welcome({ role }: { role: string }) {
  const [failure, setFailure] = useState<Failure>();
  const create = async () => {
    try {
      await query(SQL, {});
      refresh();
      location.hash = relationLink("per_second");
    } catch (error) {
      setFailure(Failure.from(error));
    }
  };
  return (
    <div class="page welcome">
      <h1>Nothing flows here yet</h1>
      <p>Three steps lead to a chart that moves with your own data.</p>
      <ol>
        <li>
          <h2>Create a stream, and a view of it</h2>
          <p>A stream takes rows. A view is a query whose result every write keeps up to date.</p>
          <Code language="sql" text={SQL} />
          <div class="actions">
            <button class="primary" onClick={() => void create()}>
              <Icon name="play" /> Run this
            </button>
            <button onClick={() => openInEditor(SQL)}>Change it first</button>
          </div>
          {failure && <Reported report={failure.report} />}
        </li>
        <li>
          <h2>Send it rows</h2>
          <p>
            As JSON or CSV over HTTP, with INSERT from any PostgreSQL client, or by a connector.
          </p>
          <Code language="shell" text={curl("readings", '{"sensor": "a", "value": 21.5}', role)} />
        </li>
        <li>
          <h2>Watch the view</h2>
          <p>Its page shows the rows as they change, and draws them over time.</p>
        </li>
      </ol>
    </div>
  );
}
