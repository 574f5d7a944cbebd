// Freshet's SQL, as far as colours and completion need to know it.

import { SQLDialect } from "@codemirror/lang-sql";
import { tagHighlighter, tags } from "@lezer/highlight";

// PostgreSQL's full list holds hundreds of words, such as `name` and `cost`, that are mostly names.
const KEYWORDS = `add advance aggregate all alter analyze and any as asc backup begin between by
  cascade case cast check checkpoint close column comment commit conflict copy create cross cursor
  declare default delete desc distinct do drop else emit end except exists explain fetch filter flush
  following for from full function generated grant group having if ilike in index inner insert
  intersect interval into is join key language lateral left like limit login materialized not nothing
  nulls of offset on or order outer over partition password pause preceding primary qualify range
  recursive refresh rename replace resume returning returns revoke right role rollback schema select
  set show sink sinks stream streams subscribe system_time table tables then to truncate unbounded
  union update using values view views watermark when where window with`;

const TYPES = `bigint boolean bytea date decimal double float int integer json jsonb numeric
  precision real smallint text time timestamp timestamptz uuid varchar`;

const FUNCTIONS = `array_agg avg coalesce count cumulate date_bin date_trunc dense_rank extract
  generate_series greatest hop lag lead least lower max min now nullif proctime rank round row_number
  session string_agg sum to_char tumble unnest upper`;

const words = (list: string) => list.split(/\s+/).join(" ");

export const dialect = SQLDialect.define({
  keywords: words(KEYWORDS),
  types: words(TYPES),
  builtin: words(FUNCTIONS),
  doubleDollarQuotedStrings: true,
  operatorChars: "+-*/<>=~!@#%^&|`?",
  specialVar: "",
});

/** Gives each token a class, which `parts.css` colours. */
export const highlighter = tagHighlighter([
  { tag: [tags.keyword, tags.null, tags.bool], class: "keyword" },
  { tag: [tags.typeName, tags.standard(tags.name)], class: "builtin" },
  { tag: [tags.string, tags.number], class: "literal" },
  { tag: tags.special(tags.string), class: "quoted" },
  { tag: tags.comment, class: "comment" },
]);
