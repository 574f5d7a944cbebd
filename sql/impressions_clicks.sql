-- Each impression of an ad with the clicks that followed it within a minute, or with none.
--
--   freshet run sql/impressions_clicks.sql

CREATE STREAM impressions (
  ts TIMESTAMPTZ NOT NULL, name TEXT, ad INT, WATERMARK FOR ts AS ts - INTERVAL '5 seconds'
);
CREATE STREAM clicks (
  ts TIMESTAMPTZ NOT NULL, name TEXT, ad INT, WATERMARK FOR ts AS ts - INTERVAL '5 seconds'
);

-- The time range lets the join forget a row once the watermarks show that nothing more can match.
CREATE VIEW outcomes AS
  SELECT i.ts, i.name, i.ad, c.ts - i.ts AS clicked_after
  FROM impressions i LEFT JOIN clicks c
    ON c.name = i.name AND c.ad = i.ad AND c.ts BETWEEN i.ts AND i.ts + INTERVAL '1 minute';

-- A click may arrive before its impression.
INSERT INTO clicks VALUES ('2025-06-01 12:00:08+00', 'ada', 7);

INSERT INTO impressions VALUES
  ('2025-06-01 12:00:00+00', 'ada', 7),
  ('2025-06-01 12:00:10+00', 'bob', 7),
  ('2025-06-01 12:00:20+00', 'eve', 9);

SELECT * FROM outcomes ORDER BY ts;
-->            ts           | name | ad | clicked_after
--> ------------------------+------+----+---------------
-->  2025-06-01 12:00:00+00 | ada  |  7 | 00:00:08
-->  2025-06-01 12:00:10+00 | bob  |  7 |
-->  2025-06-01 12:00:20+00 | eve  |  9 |

-- eve clicks in time, and bob does not.
INSERT INTO clicks VALUES
  ('2025-06-01 12:01:05+00', 'eve', 9),
  ('2025-06-01 12:01:30+00', 'bob', 7);

SELECT * FROM outcomes ORDER BY ts;
-->            ts           | name | ad | clicked_after
--> ------------------------+------+----+---------------
-->  2025-06-01 12:00:00+00 | ada  |  7 | 00:00:08
-->  2025-06-01 12:00:10+00 | bob  |  7 |
-->  2025-06-01 12:00:20+00 | eve  |  9 | 00:00:45
