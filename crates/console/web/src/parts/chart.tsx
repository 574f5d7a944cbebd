// Lines over time, drawn by uPlot.

import { useLayoutEffect, useRef } from "preact/hooks";
import uPlot from "uplot";

import { useCell } from "../cell";
import { theme } from "../shell/theme";

export const SERIES_COLOURS = 5;
const FONT = "11px Inter, system-ui, sans-serif";
/** With more points than this, only the line is drawn. */
const MOST_DOTS = 12;

export interface Series {
  /** Which of the theme's colours it has. */
  colour: number;
  values: (number | null)[];
}

interface Props {
  /** What the picture shows, for those who cannot see it. */
  label: string;
  /** In seconds, rising. */
  times: number[];
  series: Series[];
  height: number;
  format: (value: number) => string;
  /** Told which point the pointer is over. */
  onPoint: (index: number | undefined) => void;
}

export function Chart(props: Props) {
  const host = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>();
  const data: uPlot.AlignedData = [props.times, ...props.series.map((it) => it.values)];

  useLayoutEffect(() => {
    const element = host.current;
    if (!element) return;
    const made = (plot.current = new uPlot(options(props, element), data, element));
    const observer = new ResizeObserver(() =>
      made.setSize({ width: element.clientWidth, height: props.height }),
    );
    observer.observe(element);
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [useCell(theme), props.series.map((it) => it.colour).join()]);
  useLayoutEffect(() => plot.current?.setData(data), [props.times]);

  return (
    <div
      ref={host}
      class="chart"
      role="img"
      aria-label={props.label}
      style={{ height: props.height }}
    />
  );
}

function options({ series, height, format, onPoint }: Props, host: HTMLElement): uPlot.Options {
  // A canvas takes no variables, so each is resolved by having an element wear it.
  const colour = (variable: string) => {
    host.style.color = `var(${variable})`;
    return getComputedStyle(host).color;
  };
  const axis = { font: FONT, stroke: colour("--muted"), ticks: { show: false } };
  return {
    width: host.clientWidth,
    height,
    padding: [8, 30, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false }, points: { size: 7 } },
    hooks: { setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)] },
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
    scales: { x: { range: timeRange }, y: { range: valueRange } },
    axes: [
      { ...axis, size: 26, space: 84, grid: { show: false }, values: timeLabels },
      {
        ...axis,
        size: 56,
        space: 28,
        grid: { stroke: colour("--line"), width: 1 },
        values: (_, ticks) => ticks.map(format),
      },
    ],
    series: [{}, ...series.map((it) => line(colour(`--series-${it.colour % SERIES_COLOURS}`)))],
  };
}

function line(stroke: string): uPlot.Series {
  const faded = (opacity: number) => stroke.replace(")", `, ${opacity})`);
  return {
    stroke,
    width: 1.5,
    spanGaps: true,
    points: { show: (plot) => plot.data[0].length <= MOST_DOTS, size: 5, fill: stroke },
    fill: ({ ctx, bbox }) => {
      const gradient = ctx.createLinearGradient(0, bbox.top, 0, bbox.top + bbox.height);
      gradient.addColorStop(0, faded(0.18));
      gradient.addColorStop(1, faded(0.01));
      return gradient;
    },
  };
}

/** A first point stands at the right of a short span, as later ones will. */
function timeRange(_: uPlot, first: number, last: number): uPlot.Range.MinMax {
  return [Math.min(first, last - 10), last];
}

/** Zero is always in sight, so that noise does not look like news. */
function valueRange(_: uPlot, least: number, most: number): uPlot.Range.MinMax {
  return [Math.min(least * 1.15, 0), Math.max(most * 1.15, 0) || (least < 0 ? 0 : 1)];
}

function timeLabels(_: uPlot, ticks: number[], _axis: number, _space: number, step: number) {
  const end = step >= 60 ? 16 : step >= 1 ? 19 : 23;
  // Midnight is labelled with its day.
  return ticks.map((at) => (at % 86400 === 0 ? utc(at).slice(0, 10) : utc(at).slice(11, end)));
}

/** 2026-03-01 12:00:00.000 */
export function utc(seconds: number): string {
  return new Date(seconds * 1000).toISOString().replace("T", " ").slice(0, -1);
}
