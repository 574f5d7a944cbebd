-- Cogroup: for each user and minute, the values of two streams side by side, as two lists.
--
--   freshet run sql/cogroup.sql

CREATE STREAM searches (ts TIMESTAMPTZ NOT NULL, name TEXT, phrase TEXT, WATERMARK FOR ts AS ts);
CREATE STREAM clicks (ts TIMESTAMPTZ NOT NULL, name TEXT, ad INT, WATERMARK FOR ts AS ts);

-- Each side is gathered before the join, which would otherwise pair every search with every click.
CREATE VIEW activity AS
  WITH searched AS (
    SELECT window_end, name, array_agg(phrase ORDER BY ts) AS phrases
    FROM TUMBLE(searches, ts, INTERVAL '1 minute') GROUP BY window_end, name
  ), clicked AS (
    SELECT window_end, name, array_agg(ad ORDER BY ts) AS ads
    FROM TUMBLE(clicks, ts, INTERVAL '1 minute') GROUP BY window_end, name
  )
  SELECT window_end, name, coalesce(phrases, '{}') AS phrases, coalesce(ads, '{}') AS ads
  FROM searched FULL JOIN clicked USING (window_end, name);

INSERT INTO searches VALUES
  ('2025-06-01 12:00:05+00', 'ada', 'tents'),
  ('2025-06-01 12:00:10+00', 'bob', 'kayaks'),
  ('2025-06-01 12:00:30+00', 'ada', 'boots'),
  ('2025-06-01 12:01:15+00', 'ada', 'maps');

INSERT INTO clicks VALUES
  ('2025-06-01 12:00:12+00', 'ada', 9),
  ('2025-06-01 12:00:20+00', 'eve', 7),
  ('2025-06-01 12:00:40+00', 'ada', 7);

SELECT * FROM activity ORDER BY window_end, name;
-->        window_end       | name |    phrases    |  ads
--> ------------------------+------+---------------+-------
-->  2025-06-01 12:01:00+00 | ada  | {tents,boots} | {9,7}
-->  2025-06-01 12:01:00+00 | bob  | {kayaks}      | {}
-->  2025-06-01 12:01:00+00 | eve  | {}            | {7}
-->  2025-06-01 12:02:00+00 | ada  | {maps}        | {}
