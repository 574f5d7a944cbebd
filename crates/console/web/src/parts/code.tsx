// SQL or a command line, to read and to copy.

import { highlightCode } from "@lezer/highlight";
import type { ComponentChild } from "preact";
import { useMemo, useRef, useState } from "preact/hooks";

import { dialect, highlighter } from "./dialect";
import { Icon } from "./icon";

export function Code({ text, language }: { text: string; language: "sql" | "shell" }) {
  const code = useRef<HTMLElement>(null);
  const [isCopied, setCopied] = useState(false);
  const tokens = useMemo(() => (language === "sql" ? coloured(text) : text), [text, language]);
  const copy = async () => {
    try {
      await navigator.clipboard.writeText(text);
      setCopied(true);
    } catch {
      // A page that is neither local nor encrypted has no clipboard.
      if (code.current) getSelection()?.selectAllChildren(code.current);
    }
  };
  return (
    <div class="code">
      <pre>
        <code ref={code}>{tokens}</code>
      </pre>
      <button
        class="plain"
        aria-label={isCopied ? "Copied" : "Copy"}
        title="Copy"
        onClick={() => void copy()}
        onBlur={() => setCopied(false)}
      >
        <Icon name={isCopied ? "check" : "copy"} />
      </button>
    </div>
  );
}

function coloured(sql: string): ComponentChild[] {
  const tokens: ComponentChild[] = [];
  highlightCode(
    sql,
    dialect.language.parser.parse(sql),
    highlighter,
    (text, classes) => tokens.push(classes ? <span class={classes}>{text}</span> : text),
    () => tokens.push("\n"),
  );
  return tokens;
}
