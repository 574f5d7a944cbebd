// The server as a whole: rows, commits and their latency over time, and its room.

import { useMemo, useState } from "preact/hooks";

import { bytes, duration, exact, rate, short } from "../format";
import { Card, Meter } from "../parts/card";
import { Chart, utc } from "../parts/chart";
import { type Fields, fields, useQuery } from "../server/query";

const SQL = `
  SELECT extract(epoch FROM at) AS at, commits, rows, mean_seconds, max_seconds
  FROM freshet.commits WHERE at > now() - INTERVAL '5 minutes' ORDER BY 1`;

/** The headline figures are of this many seconds. */
const RECENT = 5;

export function Vitals({ server }: { server: Fields }) {
  const { results } = useQuery(SQL);
  const seconds = useMemo(() => fields(results?.[0]), [results]);
  const perSecond = (column: string) => (span: Fields[]) =>
    span.length > 0 ? `${rate(sum(span, (it) => it.number(column)) / span.length)}/s` : "–";
  return (
    <div class="vitals">
      <Trend
        title="Rows written"
        seconds={seconds}
        columns={["rows"]}
        format={short}
        figure={perSecond("rows")}
      />
      <Trend
        title="Commits"
        seconds={seconds}
        columns={["commits"]}
        format={short}
        figure={perSecond("commits")}
      />
      <Trend
        title="Commit latency"
        seconds={seconds}
        columns={["mean_seconds", "max_seconds"]}
        format={duration}
        figure={meanLatency}
        legend={["mean", "max"]}
      />
      <Room server={server} />
    </div>
  );
}

function sum(span: Fields[], value: (second: Fields) => number | undefined): number {
  return span.reduce((total, second) => total + (value(second) ?? 0), 0);
}

function meanLatency(span: Fields[]): string {
  const commits = sum(span, (it) => it.number("commits"));
  const total = sum(span, (it) => (it.number("mean_seconds") ?? 0) * (it.number("commits") ?? 0));
  return duration(commits > 0 ? total / commits : undefined);
}

interface TrendProps {
  title: string;
  seconds: Fields[];
  columns: string[];
  legend?: string[];
  format: (value: number) => string;
  /** The headline for some seconds: the latest, or the one under the pointer. */
  figure: (span: Fields[]) => string;
}

function Trend({ title, seconds, columns, legend = [], format, figure }: TrendProps) {
  const [point, setPoint] = useState<number>();
  const times = useMemo(() => seconds.map((it) => it.number("at") ?? 0), [seconds]);
  const series = columns.map((column, colour) => ({
    colour,
    values: seconds.map((it) => it.number(column) ?? null),
  }));
  const pointed = seconds[point ?? -1];
  const note = pointed
    ? utc(pointed.number("at") ?? 0).slice(11, 19)
    : legend.map((name, colour) => <span class={`key series-${colour}`}>{name}</span>);
  return (
    <Card
      title={title}
      note={note}
      tools={<b class="figure">{figure(pointed ? [pointed] : seconds.slice(-RECENT))}</b>}
    >
      <Chart
        label={`${title} over the last five minutes`}
        times={times}
        series={series}
        height={116}
        format={format}
        onPoint={setPoint}
      />
    </Card>
  );
}

function Room({ server }: { server: Fields }) {
  const [memory, budget, disk, free] = ["memory", "memory_budget", "disk", "disk_free"].map(
    (name) => server.number(`${name}_bytes`),
  );
  return (
    <Card
      title="Server"
      note={`${server.text("version") ?? ""}, up ${duration(Math.ceil(server.number("uptime") ?? 0))}`}
    >
      <dl class="room">
        <dt>Memory</dt>
        <dd>
          {bytes(memory)} <small>of {bytes(budget)}</small>
        </dd>
        <Meter share={(memory ?? 0) / (budget ?? 0)} />
        <dt>Disk</dt>
        <dd>
          {bytes(disk)} <small>with {bytes(free)} free</small>
        </dd>
        <Meter share={(disk ?? 0) / ((disk ?? 0) + (free ?? 0))} />
        <dt>Connections</dt>
        <dd>{exact(server.number("connections"))}</dd>
      </dl>
    </Card>
  );
}
