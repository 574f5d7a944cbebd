// A relation's rows, kept current by SUBSCRIBE, in bounded memory and time.
//
// A relation that fits is held whole. Of a larger one, only the rows that changed last are held.
// When changes come faster than is worth reading, the subscription is dropped for a second.

import { poll, sleep, throttled } from "./poll";
import { query } from "./query";
import { type Column, Failure, type Row, run } from "./sql";

/** What is held. */
const MOST = { rows: 5000, characters: 8_000_000 };
/** How many times that is read in a second: for a whole relation, and for a sample. */
const PACE = { whole: 2, sample: 0.5 };
const PAUSE_MS = 1000;
const WRONG_OBJECT_TYPE = "42809";

export interface LiveRow {
  /** Higher for a row that came later. */
  id: number;
  values: Row;
  /** Whether it came with a commit after the first. */
  isFresh: boolean;
}

export interface Live {
  columns: Column[];
  /** Oldest first. */
  rows: LiveRow[];
  /** Whether these are all the rows there are. */
  isWhole: boolean;
}

/** A multiset of rows that forgets its oldest when it is full. */
class Held {
  private readonly copies = new Map<string, LiveRow[]>();
  private count = 0;
  private characters = 0;
  private ids = 0;

  constructor(public isWhole: boolean) {}

  add(key: string, values: Row, isFresh: boolean): void {
    const copies = this.copies.get(key) ?? [];
    copies.push({ id: this.ids++, values, isFresh });
    this.copies.set(key, copies);
    this.count++;
    this.characters += key.length;
    while (this.count > MOST.rows || (this.characters > MOST.characters && this.count > 1)) {
      const [oldest = ""] = this.copies.keys();
      this.remove(oldest);
      this.isWhole = false;
    }
  }

  remove(key: string): void {
    const copies = this.copies.get(key);
    if (!copies?.shift()) return;
    if (copies.length === 0) this.copies.delete(key);
    this.count--;
    this.characters -= key.length;
  }

  rows(): LiveRow[] {
    return [...this.copies.values()].flat().sort((a, b) => a.id - b.id);
  }
}

/** Counts what is read in the present second. */
class Pace {
  private since = 0;
  private rows = 0;
  private characters = 0;

  /** Takes note of one more change, and says whether that is too much. */
  exceeded(key: string, pace: number): boolean {
    const now = performance.now();
    if (now - this.since > 1000) [this.since, this.rows, this.characters] = [now, 0, 0];
    this.characters += key.length;
    return ++this.rows > pace * MOST.rows || this.characters > pace * MOST.characters;
  }
}

/** Tells `show` of the rows of `sqlName`, or of what is in the way, until `signal` aborts. */
export async function follow(
  sqlName: string,
  signal: AbortSignal,
  show: (state: Live | Failure) => void,
): Promise<void> {
  const showUnlessAborted = (state: Live | Failure) => {
    if (!signal.aborted) show(state);
  };
  for (let snapshot = true; !signal.aborted;) {
    try {
      const held: Held = new Held(snapshot);
      await subscribe(sqlName, held, signal, showUnlessAborted);
      // The rest of a snapshot was skipped, not a flood: there is no reason to miss what follows.
      if (held.isWhole === snapshot) await sleep(PAUSE_MS);
      snapshot = held.isWhole;
    } catch (error) {
      const failure = Failure.from(error);
      if (failure.report.code === WRONG_OBJECT_TYPE)
        return reread(sqlName, signal, showUnlessAborted);
      if (failure.kind === "sql") showUnlessAborted(failure);
      snapshot = true;
      await sleep(PAUSE_MS);
    }
  }
}

/** Applies one subscription to `held`, and returns when there is too much to read. */
async function subscribe(
  sqlName: string,
  held: Held,
  signal: AbortSignal,
  show: (live: Live) => void,
): Promise<void> {
  const sql = `SUBSCRIBE ${sqlName} WITH (snapshot = ${String(held.isWhole)})`;
  const pace = new Pace();
  let columns: Column[] = [];
  let commit = { id: "", number: 0 };
  const update = throttled(() => show({ columns, rows: held.rows(), isWhole: held.isWhole }));
  try {
    for await (const event of run(sql, { signal })) {
      if (event.type === "columns") columns = event.columns.slice(2);
      // Without a snapshot, the rows of the last subscription stay until there are newer ones.
      if (held.isWhole || event.type === "rows") update.request();
      if (event.type !== "rows") continue;
      for (const [id, diff, ...values] of event.rows) {
        const [key, isNext] = [JSON.stringify(values), id !== commit.id];
        const isFlood = pace.exceeded(key, held.isWhole ? PACE.whole : PACE.sample);
        // What is whole is left only between commits, so that it stays true of some instant.
        if (isFlood && (isNext || !held.isWhole)) return;
        if (isNext) commit = { id: id ?? "", number: commit.number + 1 };
        if (diff === "1") held.add(key, values, commit.number > 1);
        else held.remove(key);
      }
    }
  } finally {
    update.flush();
  }
}

/** A view that stores no rows has no changes to follow, so it is read again and again. */
function reread(sqlName: string, signal: AbortSignal, show: (state: Live | Failure) => void) {
  return poll(signal, async () => {
    try {
      const [result] = await query(`SELECT * FROM ${sqlName} LIMIT ${MOST.rows}`, { signal });
      const rows = result?.rows.map((values, id) => ({ id, values, isFresh: false })) ?? [];
      show({ columns: result?.columns ?? [], rows, isWhole: rows.length < MOST.rows });
    } catch (error) {
      const failure = Failure.from(error);
      if (failure.kind === "sql") show(failure);
    }
  });
}
