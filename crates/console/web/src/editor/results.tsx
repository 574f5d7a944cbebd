// What the statements of a script gave.

import { useMemo } from "preact/hooks";

import { counted, exact } from "../format";
import { Grid } from "../parts/grid";
import { Icon } from "../parts/icon";
import { Reported } from "../parts/report";
import { MOST_ROWS, type Output } from "./execution";

const PAGE_ROWS = 100;

export function Result({ output }: { output: Output }) {
  const { notices, columns, rows, count, isLive, isTruncated, tag } = output;
  const shown = useMemo(() => {
    if (!isLive) return rows.map((values, id) => ({ id, values }));
    const first = count - rows.length;
    const changes = rows.map((values, index) => ({
      id: first + index,
      values,
      class: values[1] === "1" ? "added" : "removed",
    }));
    return changes.reverse();
  }, [rows]);
  const note = isLive
    ? `${counted(count, "change")} so far, the newest first.`
    : isTruncated && `There are more than these first ${exact(MOST_ROWS)}.`;
  return (
    <>
      {notices.map((notice) => (
        <Reported report={notice} tone={notice.severity === "WARNING" ? "warn" : "quiet"} />
      ))}
      {columns ? (
        <Grid columns={columns} rows={shown} pageRows={PAGE_ROWS} note={note} />
      ) : (
        tag && (
          <p class="tag">
            <Icon name="check" /> {tag}
          </p>
        )
      )}
    </>
  );
}
