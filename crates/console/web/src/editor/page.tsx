// The SQL editor.

import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";

import { useCell } from "../cell";
import { duration } from "../format";
import { Icon } from "../parts/icon";
import { Reported } from "../parts/report";
import { Shortcut } from "../parts/shortcut";
import { useColumns } from "../server/columns";
import { refresh } from "../server/connection";
import type { Pipeline } from "../server/pipeline";
import { offered } from "./draft";
import { type Execution, execute } from "./execution";
import { Result } from "./results";
import { Schema } from "./schema";
import { SqlText } from "./text";

type Shown = Execution & { place?: ReturnType<SqlText["markError"]> };

export function EditorPage({ pipeline, isShown }: { pipeline: Pipeline; isShown: boolean }) {
  // Nothing is set up or read until the editor is first looked at.
  const wasShown = useRef(false);
  wasShown.current ||= isShown;
  return wasShown.current ? <Editor pipeline={pipeline} isShown={isShown} /> : null;
}

function Editor({ pipeline, isShown }: { pipeline: Pipeline; isShown: boolean }) {
  const host = useRef<HTMLDivElement>(null);
  const text = useRef<SqlText>();
  const running = useRef<AbortController>();
  const [execution, setExecution] = useState<Shown>();
  const [runs, setRuns] = useState(0);

  const described = useColumns(JSON.stringify([execution?.seconds, ...pipeline.relations.keys()]));
  const latest = useRef(described);
  latest.current = described;

  const cancel = () => running.current?.abort();
  /** A subscription gives way to the next run. Anything else must be cancelled on purpose. */
  const isBusy = useRef(false);
  const isRunning = execution?.state === "running";
  const isLive = isRunning && execution.outputs.at(-1)?.isLive;
  isBusy.current = isRunning && !isLive;

  const run = async () => {
    const script = text.current?.script();
    if (!script?.sql.trim() || isBusy.current) return;
    cancel();
    const own = (running.current = new AbortController());
    const show = (state: Shown) => {
      if (running.current === own) setExecution(state);
    };
    text.current?.clearError();
    setRuns((count) => count + 1);
    const result = await execute(script.sql, own.signal, show);
    const position = result.failure?.report.position;
    show({ ...result, place: position ? text.current?.markError(script, position) : undefined });
    refresh();
  };

  useLayoutEffect(() => {
    if (!host.current) return;
    const made = new SqlText(
      host.current,
      () => void run(),
      () => latest.current.values(),
    );
    text.current = made;
    return () => {
      cancel();
      made.destroy();
    };
  }, []);
  const offer = useCell(offered);
  useEffect(() => {
    if (!isShown) return;
    if (offer) text.current?.append(offer);
    offered.set("");
    text.current?.focus();
  }, [isShown, offer]);

  const { outputs = [], failure, place } = execution ?? {};
  // An error stands first, and the latest result last. Whichever is news is brought into view.
  const results = useRef<HTMLElement>(null);
  useEffect(() => {
    results.current?.scrollTo(0, failure ? 0 : results.current.scrollHeight);
  }, [failure, outputs.at(-1)?.id]);

  return (
    <div
      class="page editor"
      hidden={!isShown}
      onKeyDown={(event) => event.key === "Escape" && !event.defaultPrevented && cancel()}
    >
      <h1 class="unseen">SQL</h1>
      <div class="work">
        <section class="card" aria-label="Editor">
          <div class="text" ref={host} />
          <footer>
            <button
              class={isRunning ? undefined : "primary"}
              onClick={() => (isRunning ? cancel() : void run())}
            >
              {isRunning ? (
                <>
                  <Icon name="stop" /> Cancel <kbd aria-hidden>Esc</kbd>
                </>
              ) : (
                <>
                  <Icon name="play" /> Run <Shortcut name="Enter" />
                </>
              )}
            </button>
            <span class="note">Runs the selection, or else everything.</span>
            <span role="status" class={`status ${execution ? TONES[execution.state] : "unseen"}`}>
              {execution && (isLive ? "Following" : summary(execution))}
            </span>
          </footer>
        </section>
        <section ref={results} class="card results" aria-label="Results">
          {!execution && (
            <p class="empty">
              Results show here. <code>SUBSCRIBE name</code> follows a relation's changes.
            </p>
          )}
          {failure && (
            <Reported report={failure.report}>
              {place && (
                <button class="link" onClick={() => text.current?.focus(place.offset)}>
                  Line {place.line}, column {place.column}
                </button>
              )}
              {failure.kind === "disconnected" && (
                <p>A write that was under way may or may not have committed.</p>
              )}
            </Reported>
          )}
          {outputs.map((output) => (
            <Result key={`${runs} ${output.id}`} output={output} />
          ))}
        </section>
      </div>
      <Schema
        described={described}
        relations={pipeline.relations}
        onPick={(name) => text.current?.insert(name)}
      />
    </div>
  );
}

const TONES = { running: "good busy", done: "good", cancelled: "quiet", failed: "bad" };

function summary({ state, seconds }: Execution): string {
  const words = {
    running: "Running",
    done: "Done in",
    cancelled: "Cancelled after",
    failed: "Failed after",
  };
  return state === "running" ? words.running : `${words[state]} ${duration(seconds)}`;
}
