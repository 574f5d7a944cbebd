// A chart of a relation that has a time and a number.
//
// The server adds the values up, so the chart is of all rows, however few of them the page holds.

import { useMemo, useState } from "preact/hooks";

import { counted, short } from "../format";
import { Card } from "../parts/card";
import { Chart, SERIES_COLOURS, utc } from "../parts/chart";
import { Reported } from "../parts/report";
import { isNumber, isTime } from "../server/columns";
import type { Relation } from "../server/pipeline";
import { type Result, useQuery } from "../server/query";
import { identifier } from "../server/quote";
import type { Column } from "../server/sql";

const MOST_POINTS = 180;
/** Each drawing reads every row, which over this many is for the user to ask. */
const MOST_ROWS_UNASKED = 2_000_000;
const AGGREGATES = ["sum", "avg", "min", "max"];
const GRAINS = ["second", "minute", "hour", "day"];

interface Props {
  relation: Relation;
  columns: Column[];
  definition?: string;
}

export function Timeline({ relation, columns, definition }: Props) {
  const [times, numbers] = [columns.filter(isTime), columns.filter(isNumber)];
  const [time, setTime] = useState(times[0]?.name);
  const [shown, setShown] = useState(() => likelyMeasures(numbers));
  const [aggregate, setAggregate] = useState("sum");
  const [chosenGrain, setGrain] = useState<string>();
  const [isAsked, setAsked] = useState((relation.rows ?? 0) <= MOST_ROWS_UNASKED);
  const [point, setPoint] = useState<number>();

  const isWindow = time === "window_start" || time === "window_end";
  const isDate = times.some(({ name, type }) => name === time && type === "date");
  const grains = isWindow ? ["window", ...GRAINS.slice(1)] : GRAINS.slice(isDate ? -1 : 0);
  const grain = grains.find((it) => it === chosenGrain) ?? grains[0] ?? "";

  const canDraw = time !== undefined && numbers.length > 0;
  const sql = canDraw && isAsked ? pointsQuery(relation, time, grain, aggregate, shown) : undefined;
  const version =
    relation.rowsOut === undefined
      ? undefined
      : [relation.rowsOut, relation.rows, definition].join();
  const { results, failure } = useQuery(sql, version);
  const points = useMemo(() => readPoints(results?.[0]), [results]);
  if (!canDraw) return null;

  const at = point ?? points.times.length - 1;
  const toggle = (name: string) => {
    const others = shown.filter((it) => it !== name);
    setShown(shown.includes(name) && others.length > 0 ? others : [...others, name]);
  };
  const colourOf = (name: string) => numbers.findIndex((it) => it.name === name) % SERIES_COLOURS;
  const series = shown.map((name, index) => ({
    colour: colourOf(name),
    values: points.rows.map((row) => finite(row[index])),
  }));
  const tools = (
    <>
      <Choice label="Aggregate" options={AGGREGATES} value={aggregate} onChange={setAggregate} />
      <span class="note">per</span>
      <Choice label="Grain" options={grains} value={grain} onChange={setGrain} />
      {times.length > 1 && (
        <Choice
          label="Time column"
          options={times.map((it) => it.name)}
          value={time}
          onChange={setTime}
        />
      )}
    </>
  );
  const pointed = points.times[at];
  return (
    <Card
      title="Chart"
      note={pointed !== undefined && `${utc(pointed).slice(0, 19)} UTC`}
      tools={tools}
    >
      <div class="legend">
        {numbers.map(({ name }) => (
          <button class="plain" aria-pressed={shown.includes(name)} onClick={() => toggle(name)}>
            <span class={`key series-${colourOf(name)}`}>{name}</span>
            <b>{points.rows[at]?.[shown.indexOf(name)]}</b>
          </button>
        ))}
      </div>
      <div class="plot">
        {failure ? (
          <Reported report={failure.report} />
        ) : !isAsked ? (
          <p class="empty">
            <button onClick={() => setAsked(true)}>
              Draw, reading {counted(relation.rows ?? 0, "row", short)}
            </button>
          </p>
        ) : points.times.length === 0 ? (
          <p class="empty">{results ? "The chart starts with the first row." : "Reading…"}</p>
        ) : (
          <Chart
            label={`${aggregate} of ${shown.join(", ")} per ${grain}`}
            times={points.times}
            series={series}
            height={220}
            format={short}
            onPoint={setPoint}
          />
        )}
      </div>
    </Card>
  );
}

/** Keys tend to come first and measures last, and measures of one type to share a scale. */
function likelyMeasures(numbers: Column[]): string[] {
  const measures = numbers.filter(({ name }) => !/(^|_)id$/i.test(name));
  const candidates = measures.length > 0 ? measures : numbers;
  const alike = candidates.filter(({ type }) => type === candidates.at(-1)?.type);
  return alike.slice(-3).map(({ name }) => name);
}

function pointsQuery(
  { sqlName }: Relation,
  time: string,
  grain: string,
  aggregate: string,
  measures: string[],
): string {
  const column = identifier(time);
  const bucket = grain === "window" ? column : `date_trunc('${grain}', ${column}::timestamptz)`;
  const values = measures.map((name, index) => `${aggregate}(${identifier(name)}) AS v${index}`);
  return `
    SELECT extract(epoch FROM ${bucket}) AS at, ${values.join(", ")} FROM ${sqlName}
    WHERE ${column} IS NOT NULL GROUP BY 1 ORDER BY 1 DESC LIMIT ${MOST_POINTS}`;
}

/** The times, oldest first, and the exact values at each. */
function readPoints(result: Result | undefined) {
  // A Date holds less than a timestamp does.
  const rows = (result?.rows ?? []).filter(([at]) => Math.abs(Number(at)) < 1e12).reverse();
  return { times: rows.map(([at]) => Number(at)), rows: rows.map((row) => row.slice(1)) };
}

function finite(text: string | null | undefined): number | null {
  return text != null && Number.isFinite(Number(text)) ? Number(text) : null;
}

interface ChoiceProps {
  label: string;
  options: string[];
  value: string;
  onChange: (value: string) => void;
}

function Choice({ label, options, value, onChange }: ChoiceProps) {
  return (
    <select
      aria-label={label}
      value={value}
      onChange={(event) => onChange(event.currentTarget.value)}
    >
      {options.map((option) => (
        <option value={option}>{option}</option>
      ))}
    </select>
  );
}
