// The only ways in which a name gets into SQL or into a command line.

/** `name` as a quoted SQL identifier. */
export const identifier = (name: string) => `"${name.replaceAll('"', '""')}"`;

/** Words that do not always stand for a name, unless they are quoted. */
const RESERVED = new Set(
  `all analyze and any array as asc authorization between binary both by case cast check collate
  column concurrently constraint create cross current_catalog current_date current_role
  current_schema current_time current_timestamp current_user default desc distinct do else emit end
  except exists false fetch for foreign from full grant group having ilike in inner intersect
  interval into is isnull join lateral leading left like limit localtime localtimestamp natural not
  notnull null offset on only or order outer overlaps partition primary qualify references returning
  right select session_user set similar some symmetric table tablesample then to top trailing true
  union unique user using values view when where window with`.split(/\s+/),
);

/** `name` as one would type it. */
export const typed = (name: string) =>
  /^[a-z_][a-z0-9_]*$/.test(name) && !RESERVED.has(name) ? name : identifier(name);

/** The name of a relation as one would type it. */
export const typedName = (schema: string, name: string) =>
  (schema === "public" ? [name] : [schema, name]).map(typed).join(".");

/** `text` as a SQL string. */
export const literal = (text: string) => `'${text.replaceAll("'", "''")}'`;

/** `text` as one word of a POSIX shell. */
export const shellWord = (text: string) =>
  /^[\w%+,./:=@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
