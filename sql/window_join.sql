-- Two streams, each counted by the minute, and joined window to window: the click rate of each ad.
--
--   freshet run sql/window_join.sql

CREATE STREAM impressions (ts TIMESTAMPTZ NOT NULL, ad INT, WATERMARK FOR ts AS ts);
CREATE STREAM clicks (ts TIMESTAMPTZ NOT NULL, ad INT, WATERMARK FOR ts AS ts);

-- The window's end is part of the join's key, so the join forgets each window as it closes.
CREATE VIEW click_rates AS
  WITH shown AS (
    SELECT window_end, ad, count(*) AS impressions
    FROM TUMBLE(impressions, ts, INTERVAL '1 minute') GROUP BY window_end, ad
  ), clicked AS (
    SELECT window_end, ad, count(*) AS clicks
    FROM TUMBLE(clicks, ts, INTERVAL '1 minute') GROUP BY window_end, ad
  )
  SELECT window_end, ad, impressions, coalesce(clicks, 0) AS clicks,
         100 * coalesce(clicks, 0) / impressions AS percent
  FROM shown LEFT JOIN clicked USING (window_end, ad)
  EMIT ON WINDOW CLOSE;

INSERT INTO impressions VALUES
  ('2025-06-01 12:00:05+00', 7), ('2025-06-01 12:00:15+00', 7), ('2025-06-01 12:00:25+00', 9),
  ('2025-06-01 12:00:35+00', 7), ('2025-06-01 12:00:45+00', 7), ('2025-06-01 12:01:05+00', 9);

INSERT INTO clicks VALUES ('2025-06-01 12:00:20+00', 7);

-- The impressions are past the first minute, but more clicks may still come for it.
SELECT * FROM click_rates ORDER BY window_end, ad;
-->  window_end | ad | impressions | clicks | percent
--> ------------+----+-------------+--------+---------
--> (0 rows)

INSERT INTO clicks VALUES ('2025-06-01 12:00:50+00', 7), ('2025-06-01 12:01:10+00', 9);

SELECT * FROM click_rates ORDER BY window_end, ad;
-->        window_end       | ad | impressions | clicks | percent
--> ------------------------+----+-------------+--------+---------
-->  2025-06-01 12:01:00+00 |  7 |           4 |      2 |      50
-->  2025-06-01 12:01:00+00 |  9 |           1 |      0 |       0
