// Where the boxes of the graph go, and the curves between them. dagre does the work.

import {
  type EdgeLabel,
  Graph,
  type GraphLabel,
  type NodeLabel,
  type Point,
  layout,
} from "@dagrejs/dagre";

export interface Box {
  id: string;
  width: number;
  height: number;
}

export interface Link {
  from: string;
  to: string;
}

export interface Layout {
  width: number;
  height: number;
  /** The top left corner of each box, in the order given. */
  corners: Point[];
  /** An SVG path for each link, in the order given. */
  paths: string[];
}

export function arrange(boxes: Box[], links: Link[]): Layout {
  // dagre keeps its nodes in plain objects, where a name such as `constructor` would not do.
  const keys = new Map(boxes.map((box, index) => [box.id, `box${index}`]));
  const key = (id: string) => keys.get(id) ?? "";
  const graph = new Graph<GraphLabel, NodeLabel, EdgeLabel>();
  graph.setGraph({ rankdir: "LR", ranksep: 56, nodesep: 22, marginx: 16, marginy: 24 });
  for (const { id, width, height } of boxes) graph.setNode(key(id), { width, height });
  for (const { from, to } of links) graph.setEdge(key(from), key(to), {});
  layout(graph);

  /** A point of a box, in widths and heights from its middle. */
  const at = (id: string, across: number, down = 0): Point => {
    const { x = 0, y = 0, width, height } = graph.node(key(id));
    return { x: Math.round(x + across * width), y: Math.round(y + down * height) };
  };
  const widest = Math.max(...boxes.map((box) => box.width));
  const paths = links.map(({ from, to }) => {
    // Between its ends, dagre gives a point for each gap and for each column that a link crosses.
    const points = graph.edge(key(from), key(to)).points?.slice(1, -1) ?? [];
    const crossings = points.filter((_, index) => index % 2 === 1);
    const lanes = crossings.flatMap(({ x, y }) => [
      { x: x - widest / 2, y },
      { x: x + widest / 2, y },
    ]);
    return curve([at(from, 0.5), ...lanes, at(to, -0.5)]);
  });
  const { width = 0, height = 0 } = graph.graph();
  return { width, height, corners: boxes.map(({ id }) => at(id, -0.5, -0.5)), paths };
}

/** A path that is level at each of `points`. */
function curve(points: Point[]): string {
  const steps = points.map(({ x, y }, index) => {
    const before = points[index - 1];
    if (!before) return `M${x},${y}`;
    const middle = (before.x + x) / 2;
    return `C${middle},${before.y} ${middle},${y} ${x},${y}`;
  });
  return steps.join("");
}
