// The pipeline as boxes and links, from the sources on the left to the sinks on the right.

import type { ComponentChild } from "preact";
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";

import type { Relation } from "../server/pipeline";
import { type Box, type Link, arrange } from "./layout";
import { RelationNode, SOURCE_SIZE, SourceNode, sizeOf } from "./node";

/** A graph that would have to shrink more than this to fit scrolls instead. */
const LEAST_ZOOM = 0.75;

type Node = Box & { content: ComponentChild };
type Edge = Link & { isLookup: boolean; isFlowing: boolean };

export function Graph({ relations }: { relations: Relation[] }) {
  const { nodes, edges } = elements(relations);
  const shape = JSON.stringify([
    nodes.map(({ id, height }) => [id, height]),
    edges.map(({ from, to }) => [from, to]),
  ]);
  const { width, height, corners, paths } = useMemo(() => arrange(nodes, edges), [shape]);
  const [lit, light] = useState<string>();

  const frame = useRef<HTMLDivElement>(null);
  const [room, setRoom] = useState(width);
  useLayoutEffect(() => {
    const measure = () => setRoom(frame.current?.clientWidth ?? 0);
    const observer = new ResizeObserver(measure);
    if (frame.current) observer.observe(frame.current);
    measure();
    return () => observer.disconnect();
  }, []);
  const zoom = Math.min(Math.max((room - 1) / width, LEAST_ZOOM), 1);

  // Tab follows the order of the document, which should be that of the picture.
  const placed = nodes.map((node, index) => ({ ...node, x: 0, y: 0, ...corners[index] }));
  placed.sort((a, b) => a.x - b.x || a.y - b.y);

  return (
    <div class="graph" ref={frame}>
      <div class="canvas" style={{ width, height, zoom: String(zoom) }}>
        <svg width={width} height={height} aria-hidden>
          {edges.map(({ from, to, isLookup, isFlowing }, index) => (
            <g
              class={`edge ${isLookup ? "lookup" : ""} ${lit === from || lit === to ? "lit" : ""}`}
            >
              <path d={paths[index]} />
              {isFlowing && <path class="flow" d={paths[index]} />}
            </g>
          ))}
        </svg>
        {placed.map(({ id, x, y, width, height, content }) => (
          <div
            key={id}
            class="place"
            style={{ left: x, top: y, width, height }}
            onPointerEnter={() => light(id)}
            onPointerLeave={() => light(undefined)}
            onFocusIn={() => light(id)}
            onFocusOut={() => light(undefined)}
          >
            {content}
          </div>
        ))}
      </div>
    </div>
  );
}

function elements(relations: Relation[]): { nodes: Node[]; edges: Edge[] } {
  const drawn = new Map(relations.map((relation) => [relation.name, relation]));
  const [nodes, edges]: [Node[], Edge[]] = [[], []];
  const flows = (relation: Relation) => (relation.rates?.out ?? 0) > 0;
  for (const relation of relations) {
    const { name, connector, kind, inputs } = relation;
    const to = `relation ${name}`;
    nodes.push({ id: to, ...sizeOf(relation), content: <RelationNode relation={relation} /> });
    if (connector && kind !== "sink") {
      const from = `source ${name}`;
      nodes.push({ id: from, ...SOURCE_SIZE, content: <SourceNode connector={connector} /> });
      edges.push({ from, to, isLookup: false, isFlowing: flows(relation) });
    }
    for (const { name, isLookup } of inputs) {
      const input = drawn.get(name);
      if (input) edges.push({ from: `relation ${name}`, to, isLookup, isFlowing: flows(input) });
    }
  }
  return { nodes, edges };
}
