// What the editor offers: keywords, relations, and the columns of those that the text names.

import { type Completion, type CompletionSource, ifNotIn } from "@codemirror/autocomplete";
import { keywordCompletionSource, schemaCompletionSource } from "@codemirror/lang-sql";

import { dialect } from "../parts/dialect";
import type { Described } from "../server/columns";
import { typed, typedName } from "../server/quote";

const WORD = /[\p{L}\p{N}_]*$/u;
const MEMBER = /\.[\p{L}\p{N}_]*$/u;
const LITERALS = ["String", "QuotedIdentifier", "LineComment", "BlockComment"];

export function completion(relations: () => Iterable<Described>): CompletionSource[] {
  const names: CompletionSource = (context) => {
    const word = context.matchBefore(WORD);
    if (!word || (word.text === "" && !context.explicit)) return null;
    const text = context.state.doc.toString().toLowerCase();
    const options = [...relations()].flatMap((relation): Completion[] => [
      { label: typedName(relation.schema, relation.table), detail: "relation", boost: 1 },
      ...(text.includes(relation.table.toLowerCase()) ? columns(relation) : []),
    ]);
    return { from: word.from, options, validFor: /^[\p{L}\p{N}_]*$/u };
  };

  /** What follows a schema, a relation or its alias, and a dot. CodeMirror resolves the aliases. */
  const members: CompletionSource = (context) => {
    // CodeMirror splits these keys at each dot that is not escaped.
    const key = (...path: string[]) => path.map((it) => it.replaceAll(".", "\\.")).join(".");
    const schema = Object.fromEntries(
      [...relations()].map((it) => [key(it.schema, it.table), columns(it)]),
    );
    return schemaCompletionSource({ dialect, schema, defaultSchema: "public" })(context);
  };

  const only = (isAfterDot: boolean, source: CompletionSource) =>
    ifNotIn(LITERALS, (context) =>
      Boolean(context.matchBefore(MEMBER)) === isAfterDot ? source(context) : null,
    );
  return [
    only(false, names),
    only(false, keywordCompletionSource(dialect, true)),
    only(true, members),
  ];
}

function columns(relation: Described): Completion[] {
  return relation.columns.map(({ name, type }) => ({
    label: name,
    apply: typed(name),
    detail: type,
    boost: 2,
  }));
}
