// What a box of the graph says.

import { behind, bytes, counted, rate, short } from "../format";
import { Icon } from "../parts/icon";
import { rejectedSummary, toneOf } from "../parts/relation";
import type { Connector, Relation } from "../server/pipeline";
import { relationLink } from "../shell/route";

export const SOURCE_SIZE = { width: 108, height: 52 };

/** A box is as high as its lines. */
export function sizeOf(relation: Relation) {
  const lines = [progress(relation), rejectedSummary(relation)].filter(Boolean).length;
  return { width: 188, height: 84 + 17 * lines };
}

export function RelationNode({ relation }: { relation: Relation }) {
  const { name, kind, status = "", rates, connector } = relation;
  const error = relation.error ?? connector?.error;

  return (
    <a
      class={`node ${toneOf(status)}`}
      href={relationLink(name)}
      title={[`${kind} ${name}`, error].join("\n").trim()}
    >
      <span class="line">
        <Icon name={kind} />
        <span class="name">{name}</span>
        {status !== "running" && <small class="tone">{status}</small>}
      </span>
      <span class="line">
        <span class="rate">
          {kind === "view" && rates && (
            <>
              {rate(rates.in)}
              <small> → </small>
            </>
          )}
          {rate(rates?.out)}
          {rates && <small>/s</small>}
        </span>
        {rates && <Sparkline values={rates.history} />}
      </span>
      <small class="line">{size(relation)}</small>
      <small class="line">{progress(relation)}</small>
      <small class="line warn">{rejectedSummary(relation)}</small>
    </a>
  );
}

function size({ kind, rows, stateBytes, connector }: Relation): string {
  if (kind === "sink") return `${short(connector?.rows)} to ${connector?.name ?? ""}`;
  if (rows === undefined) return "stores nothing";
  return counted(rows, "row", short) + (stateBytes ? ` · ${bytes(stateBytes)} state` : "");
}

function progress({ kind, watermarkColumn, watermarkLag, connector }: Relation): string {
  if (kind === "sink") return `lag ${short(connector?.lag)}`;
  if (watermarkLag === -Infinity) return behind(watermarkLag);
  if (watermarkLag !== undefined) return `watermark ${behind(watermarkLag)}`;
  return watermarkColumn ? "no watermark yet" : "";
}

export function SourceNode({ connector }: { connector: Connector }) {
  const { name, status, lag, error } = connector;
  const isReading = status === "running" && lag !== undefined;
  return (
    <div class={`node source ${toneOf(status)}`} title={error}>
      <span class="line">
        <Icon name="source" />
        <span class="name">{name}</span>
      </span>
      <small class={status === "running" ? "line" : "line tone"}>
        {isReading ? `lag ${short(lag)}` : status}
      </small>
    </div>
  );
}

function Sparkline({ values }: { values: number[] }) {
  const top = Math.max(...values) * 1.2;
  if (top === 0) return null;
  const points = values
    .map((value, index) => `${(index / (values.length - 1 || 1)) * 48},${17 - (value / top) * 16}`)
    .join(" ");
  return (
    <svg class="sparkline" viewBox="0 0 48 18" preserveAspectRatio="none" aria-hidden>
      {values.length > 1 && <polygon points={`0,18 ${points} 48,18`} />}
      <polyline points={points} />
    </svg>
  );
}
