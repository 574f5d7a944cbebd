// An error or a notice from the server, with all that it says.

import type { ComponentChildren } from "preact";

import type { Report } from "../server/sql";
import { Icon } from "./icon";

interface Props {
  report: Report;
  tone?: "bad" | "warn" | "quiet";
  children?: ComponentChildren;
}

export function Reported({ report, tone = "bad", children }: Props) {
  return (
    <div class={`report ${tone}`} role={tone === "bad" ? "alert" : "note"}>
      <Icon name="alert" />
      <div>
        <strong>{report.message}</strong>
        {[report.detail, report.context, report.hint].map((text) => text && <p>{text}</p>)}
        {children}
      </div>
      {tone === "bad" && report.code && <code title="SQLSTATE">{report.code}</code>}
    </div>
  );
}
