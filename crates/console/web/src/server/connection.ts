// The one poll that every page rests on, and whose fate says whether the server is there.

import { useRef, useState } from "preact/hooks";

import { Cell, useCell } from "../cell";
import { authorization } from "./credentials";
import { type Pipeline, readPipeline } from "./pipeline";
import { poll, useWhileVisible } from "./poll";
import { RateMeter } from "./rates";
import { Failure } from "./sql";

export interface Connection {
  /** The last that was read. It stays while the server is away. */
  pipeline?: Pipeline;
  failure?: Failure;
}

/** However long a poll took to fail, a server that is back is noticed this soon. */
const LONGEST_REST_MS = 5000;

const refreshes = new Cell(0);

/** Reads the pipeline again at once, after a statement that may have changed it. */
export const refresh = () => refreshes.set(refreshes.value + 1);

export function useConnection(): Connection {
  const [connection, setConnection] = useState<Connection>({});
  const meter = useRef(new RateMeter());
  const header = useCell(authorization);
  const isRefused = connection.failure?.kind === "unauthorized" && !header;
  useWhileVisible(
    async (signal) => {
      // Asking on would only fill the server's log with failed log-ins.
      if (isRefused) return;
      let last: Pipeline | undefined;
      await poll(
        signal,
        async () => {
          try {
            last = await readPipeline(signal, last);
            meter.current.measure(last);
            setConnection({ pipeline: last });
          } catch (error) {
            if (signal.aborted) return;
            const failure = Failure.from(error);
            last = undefined;
            if (failure.kind === "unauthorized") {
              authorization.set("");
              setConnection({ failure });
            } else {
              setConnection(({ pipeline }) => ({ pipeline, failure }));
            }
          }
        },
        LONGEST_REST_MS,
      );
    },
    [header, isRefused, useCell(refreshes)],
  );
  return connection;
}
