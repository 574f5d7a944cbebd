-- Each connection is made read-only and put in the report's time zone.
SET SESSION CHARACTERISTICS AS TRANSACTION READ ONLY

SET SESSION TIMEZONE TO 'America/New_York'

SHOW timezone

SET ROLE NONE

-- Sync: what the role may do with each relation, which it names by gluing quotes on.
WITH relations AS (
  SELECT schemaname AS schema, viewname AS name FROM pg_views
  UNION SELECT schemaname, matviewname FROM pg_matviews
  UNION SELECT schemaname, tablename FROM pg_tables
)
SELECT NULL AS role, schema, name AS table,
  has_any_column_privilege(current_user, '"' || schema || '"."' || replace(name, '"', '""') || '"', 'select') AS select,
  has_table_privilege(current_user, '"' || schema || '"."' || name || '"', 'delete') AS delete
FROM relations
WHERE schema !~ '^(pg_|information_schema|freshet)' AND has_schema_privilege(current_user, schema, 'usage')
ORDER BY 2, 3

-- It also simply tries.
SELECT true AS "_" FROM "sales"."purchases" WHERE 1 <> 1 LIMIT 0

SELECT true AS "_" FROM "sales"."events" WHERE 1 <> 1 LIMIT 0

-- Relations, with comments and whether there are statistics.
SELECT r.relname AS "name", CASE r.relkind WHEN 'v' THEN 'VIEW' WHEN 'r' THEN 'TABLE' ELSE NULL END AS "type",
  note.description, counts.relid IS NOT NULL AS "counted?"
FROM pg_class r JOIN pg_namespace s ON s.oid = r.relnamespace
  LEFT JOIN pg_stat_user_tables counts ON (counts.schemaname, counts.relname) = (s.nspname, r.relname)
  LEFT JOIN pg_description note ON note.classoid = 'pg_class'::regclass AND note.objoid = r.oid AND note.objsubid = 0
WHERE s.nspname IN ('public', 'sales') AND r.relkind IN ('r', 'v', 'm') ORDER BY "type", "name"

-- Their columns: from the standard's tables, and for materialized views from PostgreSQL's own.
SELECT table_name AS "relation-name", ordinal_position - 1 AS "place", format('%s', udt_name) AS "type",
  keyed.column_name IS NOT NULL AS "key?", is_nullable = 'NO' AND column_default IS NULL AND is_identity = 'NO' AS "needed?",
  col_description(CAST(format('%I.%I', table_schema::text, table_name::text) AS regclass)::oid, ordinal_position)
FROM information_schema.columns LEFT JOIN (
    SELECT table_schema, table_name, column_name
    FROM information_schema.key_column_usage JOIN information_schema.table_constraints
      USING (table_schema, table_name, constraint_name)
    WHERE constraint_type = 'PRIMARY KEY'
  ) AS keyed USING (table_schema, table_name, column_name)
WHERE table_schema IN ('public', 'sales')
UNION ALL
SELECT relname, attnum - 1, format('%s', typname), false, false, NULL
FROM pg_attribute JOIN pg_class r ON r.oid = attrelid JOIN pg_type t ON t.oid = atttypid WHERE relkind = 'm'
ORDER BY "relation-name", "place"

-- The columns of constraints, whose kind it spells as a char. It asks for foreign keys.
SELECT conname, attname FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid
WHERE (contype = 'f'::char OR contype = 'p'::char) AND attnum = ANY (conkey || confkey)
  AND connamespace = 'sales'::regnamespace
ORDER BY 1, 2

-- The first column of each index.
SELECT relname, trim(BOTH '"' FROM pg_get_indexdef(indexrelid, place, false)) AS "first"
FROM (
  SELECT relname, indexrelid, (information_schema._pg_expandarray(indkey)).n AS place
  FROM pg_index JOIN pg_class r ON r.oid = indrelid
  WHERE relnamespace::regnamespace::text IN ('public', 'sales') AND pg_get_expr(indpred, indrelid) IS NULL
) AS keys WHERE place = 1 ORDER BY 1, 2

SELECT typname FROM pg_type WHERE oid IN (SELECT DISTINCT enumtypid FROM pg_enum)

-- Fingerprints: a sample with text cut short, the values of a category, and JSON from both ends.
SELECT "sales"."purchases"."ts", substring("sales"."purchases"."kind", 1, 4) AS "cut", "sales"."purchases"."token"
FROM "sales"."purchases" ORDER BY 1 LIMIT 10000

SELECT "sales"."purchases"."kind" AS "kind" FROM "sales"."purchases"
GROUP BY "sales"."purchases"."kind" ORDER BY "sales"."purchases"."kind" ASC LIMIT 1000

SELECT CASE WHEN length(CAST(extra AS text)) < 46 THEN extra END
FROM sales.purchases JOIN (
  (SELECT id FROM sales.purchases ORDER BY id LIMIT 3) UNION (SELECT id FROM sales.purchases ORDER BY id DESC LIMIT 3)
) AS ends ON ends.id = sales.purchases.id ORDER BY ends.id

-- Questions. An expression is repeated wherever it is used.
SELECT date_trunc('month', "sales"."purchases"."ts") AS "ts", count(*) AS "count", count(DISTINCT kind)
FROM "sales"."purchases"
WHERE ts >= date_trunc('year', now() + INTERVAL '-100 year') AND day < CAST(now() + INTERVAL '1 day' AS date)
GROUP BY date_trunc('month', "sales"."purchases"."ts") ORDER BY date_trunc('month', "sales"."purchases"."ts") ASC

-- Weeks that start on Sunday, and other units.
SELECT CAST(date_trunc('week', day + INTERVAL '1 day') + INTERVAL '-1 day' AS date), date_trunc('quarter', day),
  CAST(ts AS date), coalesce(nullif((CAST(extract(dow FROM ts) AS integer) + 7) % 7, 0), 7),
  ceil(CAST(extract(doy FROM ts) AS integer) / 7.0), CAST(extract(week FROM clock) AS integer),
  make_time(extract(hour FROM clock::time)::integer, 0, 0.0), timezone('Asia/Tokyo', timezone('UTC', clock)),
  to_timestamp(seconds), to_timestamp(seconds / 1000.0), to_timestamp('2024031003' || 10 + id || '00', 'YYYYMMDDHH24MISS')
FROM sales.purchases ORDER BY id

-- Differences between times, across a join.
SELECT CAST(extract(month FROM age(date_trunc('day', ts), date_trunc('day', "Account".opened))) AS integer) / 3,
  CAST(extract(day FROM date_trunc('day', ts) - date_trunc('day', opened)) AS integer) / 7,
  CAST(trunc(extract(epoch FROM ts) - extract(epoch FROM opened)) AS integer) / 3600
FROM sales.purchases LEFT JOIN public.accounts AS "Account" ON sales.purchases.account = "Account".id
ORDER BY sales.purchases.id

-- Bins, summaries and running totals.
SELECT floor((amount - 0.0) / 12.5) * 12.5 + 0.0 AS "amount", percentile_cont(0.5) WITHIN GROUP (ORDER BY amount),
  round(stddev_pop(amount), 6), round(sum(CASE WHEN paid = true THEN 1 ELSE 0.0 END) / count(*), 6),
  CAST(sum(amount) AS double precision) / nullif(count(account), 0.0)
FROM sales.purchases GROUP BY floor((amount - 0.0) / 12.5) * 12.5 + 0.0 ORDER BY floor((amount - 0.0) / 12.5) * 12.5 + 0.0

SELECT "source"."month", sum(count(*)) OVER (ORDER BY "source"."month" ROWS UNBOUNDED PRECEDING),
  lag(sum(amount), 1) OVER (ORDER BY "source"."month")
FROM (SELECT date_trunc('month', clock) AS "month", amount FROM sales.purchases) AS "source"
GROUP BY "source"."month" ORDER BY "source"."month"

-- Fields of JSON as columns, and filters on text.
SELECT (extra #>> ARRAY['from', 'town']::text[])::text AS "extra → town",
  sum((extra #>> ARRAY['n']::text[])::bigint), bool_or((extra #>> ARRAY['from', 'new']::text[])::boolean)
FROM sales.purchases GROUP BY "extra → town" ORDER BY "extra → town"

SELECT id, substring(kind FROM '[a-z]+'), concat(kind, '-', account) FROM sales.purchases
WHERE (lower(kind) LIKE '%i%' OR kind IS NULL OR kind = '') AND CAST(token AS text) NOT LIKE 'c%' ORDER BY id
