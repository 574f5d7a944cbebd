-- On saving a data source: which server is this, and has it an extension for time series?
SELECT current_setting('server_version_num')::integer / 10000 AS major,
  (SELECT extversion FROM pg_extension WHERE extname = 'timescaledb')

-- The editor's list of tables. It splits the search path itself, to leave out the schemas on it.
SELECT CASE
    WHEN quote_ident(t.table_schema) IN (
      SELECT CASE trim(entries[n]) WHEN '"$user"' THEN user ELSE trim(entries[n]) END
      FROM string_to_array(current_setting('search_path'), ',') AS entries,
        generate_series(1, array_upper(string_to_array(current_setting('search_path'), ','), 1)) AS n
    ) THEN '' ELSE quote_ident(t.table_schema) || '.'
  END || quote_ident(t.table_name) AS "table"
FROM information_schema.tables t
WHERE t.table_schema NOT IN ('freshet', 'pg_catalog', 'information_schema')
ORDER BY CASE WHEN t.table_schema IN (SELECT unnest(current_schemas(false))) THEN 0 ELSE 1 END, 1

-- The columns of what was picked from that list, with a schema or without.
SELECT picked, quote_ident(column_name) AS "column", data_type
FROM information_schema.columns, (VALUES ('sales.purchases'), ('"Odd name"')) AS list (picked)
WHERE CASE array_length(parse_ident(picked), 1)
    WHEN 1 THEN quote_ident(table_name) = picked AND table_schema IN (SELECT unnest(current_schemas(false)))
    ELSE table_schema = (parse_ident(picked))[1] AND table_name = (parse_ident(picked))[2]
  END
ORDER BY 1, ordinal_position

-- Time groups, with the range in RFC 3339 to the nanosecond, and the interval as Go prints a float.
SELECT floor(extract(epoch FROM ts) / 86400) * 86400 AS "time", kind AS metric, sum(amount), avg(share)
FROM sales.purchases WHERE ts BETWEEN '2024-01-01T00:00:00.123456789Z' AND '2024-03-01T00:00:00Z'
GROUP BY 1, 2 ORDER BY 1, 2

SELECT floor(extract(epoch FROM clock) / 2.592e+06) * 2.592e+06 AS "time", count(*)
FROM sales.purchases WHERE clock >= '2024-01-01T00:00:00.5Z' AND day <= '2024-05-01T12:00:00Z' GROUP BY 1 ORDER BY 1

SELECT floor(extract(epoch FROM ts) / 0.2) * 0.2 AS time, max(id) FROM sales.purchases GROUP BY 1 ORDER BY time

-- Times that are kept as numbers.
SELECT floor((seconds) / 604800) * 604800 AS "time", sum(share) FROM sales.purchases
WHERE seconds >= 1704067200 AND seconds <= 1709251200000000000 GROUP BY 1 ORDER BY 1

-- Raw points, a moving average, and the change from one group to the next.
SELECT extract(epoch FROM ts) AS "time", amount AS value, avg(share) OVER (ORDER BY ts ROWS 3 PRECEDING)
FROM sales.purchases WHERE kind IN ('click', 'View') ORDER BY 1 LIMIT 10

SELECT floor(extract(epoch FROM ts) / 604800) * 604800 AS time,
  sum(amount) - lag(sum(amount)) OVER (ORDER BY floor(extract(epoch FROM ts) / 604800) * 604800) AS change
FROM sales.purchases GROUP BY 1 ORDER BY 1

-- The values of a dashboard's variable.
SELECT DISTINCT kind AS __text, quote_literal(kind) AS __value FROM sales.purchases ORDER BY 1
