// The rows that a relation set aside, and why.

import { exact } from "../format";
import { Card } from "../parts/card";
import { Grid } from "../parts/grid";
import { rejectedCount, rejectedSummary } from "../parts/relation";
import { Reported } from "../parts/report";
import type { Relation } from "../server/pipeline";
import { useQuery } from "../server/query";
import { literal } from "../server/quote";

const MOST_READ = 100;

export function Rejected({ relation }: { relation: Relation }) {
  const count = rejectedCount(relation);
  const { results, failure } = useQuery(
    `SELECT date_trunc('second', at) AS at, reason, detail, payload FROM freshet.rejected_rows r
     WHERE relation = ${literal(relation.name)} ORDER BY r.at DESC LIMIT ${MOST_READ}`,
    count,
  );
  const result = results?.[0];
  return (
    <Card title="Rejected rows" note={rejectedSummary(relation, exact)}>
      {failure && <Reported report={failure.report} />}
      {result && (
        <div class="rejected">
          <Grid
            columns={result.columns}
            rows={result.rows.map((values, id) => ({ id, values }))}
            pageRows={10}
            note={count > MOST_READ && "The newest. More are in freshet.rejected_rows."}
          />
        </div>
      )}
    </Card>
  );
}
