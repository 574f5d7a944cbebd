// Rates, from the counters of successive polls.

import type { Pipeline } from "./pipeline";

/** A rate spans this many polls, which evens out commits that come about once a second. */
const SPAN = 3;
const HISTORY = 30;
/** After a longer gap, as when the tab was hidden, a rate would not be of the present. */
const LONGEST_GAP_SECONDS = 30;

/** Changes a second. */
export interface Rates {
  in: number;
  out: number;
  /** The latest values of `in`, oldest first. */
  history: number[];
}

interface Sample {
  at: number;
  in: number;
  out: number;
}

/** Remembers the last few polls. */
export class RateMeter {
  private series = new Map<string, { samples: Sample[]; history: number[] }>();

  /** Gives each relation of `pipeline` its rates, from its second poll on. */
  measure({ now, relations }: Pipeline): void {
    const before = this.series;
    this.series = new Map();
    for (const relation of relations.values()) {
      const out = relation.kind === "sink" ? relation.connector?.rows : relation.rowsOut;
      if (relation.rowsIn === undefined || out === undefined) continue;
      const sample = { at: now, in: relation.rowsIn, out };
      const known = before.get(relation.name);
      const { samples, history } =
        known && follows(sample, known.samples.at(-1)) ? known : { samples: [], history: [] };
      const [first] = samples;
      if (first) {
        const rate = (side: "in" | "out") => (sample[side] - first[side]) / (now - first.at);
        const latest = [...history, rate("in")].slice(-HISTORY);
        relation.rates = { in: rate("in"), out: rate("out"), history: latest };
      }
      this.series.set(relation.name, {
        samples: [...samples, sample].slice(-SPAN),
        history: relation.rates?.history ?? [],
      });
    }
  }
}

/** Counters start from zero again when the server restarts or a view is replaced. */
function follows(sample: Sample, last: Sample | undefined): boolean {
  if (!last || sample.in < last.in || sample.out < last.out) return false;
  return sample.at > last.at && sample.at - last.at < LONGEST_GAP_SECONDS;
}
