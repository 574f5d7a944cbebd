// A relation's rows as they change.

import { useMemo, useState } from "preact/hooks";

import { Card } from "../parts/card";
import { Grid } from "../parts/grid";
import { Icon } from "../parts/icon";
import { Reported } from "../parts/report";
import { isTime } from "../server/columns";
import { type Live, follow } from "../server/follow";
import type { Relation } from "../server/pipeline";
import { useWhileVisible } from "../server/poll";
import { type Column, Failure } from "../server/sql";

const PAGE_ROWS = 15;

export function Rows({ relation, columns }: { relation: Relation; columns: Column[] }) {
  const [isPaused, setPaused] = useState(false);
  const state = useRows(relation, isPaused);
  const isSample = state && !(state instanceof Failure) && !state.isWhole;
  const pause = (
    <button onClick={() => setPaused(!isPaused)}>
      <Icon name={isPaused ? "play" : "pause"} /> {isPaused ? "Resume" : "Pause"}
    </button>
  );
  return (
    <Card
      title="Rows"
      note={(isPaused ? "paused" : "live") + (isSample ? ", and only a sample" : "")}
      tools={pause}
    >
      {state instanceof Failure ? (
        <Reported report={state.report} />
      ) : state ? (
        <Held live={state} timeColumn={columns.findIndex(isTime)} />
      ) : (
        <p class="empty">Reading…</p>
      )}
    </Card>
  );
}

function useRows({ sqlName }: Relation, isPaused: boolean): Live | Failure | undefined {
  const [state, setState] = useState<Live | Failure>();
  useWhileVisible(
    async (signal) => {
      if (!isPaused) await follow(sqlName, signal, setState);
    },
    [sqlName, isPaused],
  );
  return state;
}

function Held({ live, timeColumn }: { live: Live; timeColumn: number }) {
  const rows = useMemo(
    () =>
      live.rows.map(({ id, values, isFresh }) => ({
        id,
        values,
        class: isFresh ? "fresh" : undefined,
      })),
    [live],
  );
  return (
    <Grid
      columns={live.columns}
      rows={rows}
      pageRows={PAGE_ROWS}
      initialSort={{ column: Math.max(timeColumn, 0), isDescending: timeColumn >= 0 }}
      note={!live.isWhole && "A sample: there are too many to show all."}
    />
  );
}
