-- Sessions: each user's page views, cut wherever ten minutes pass without one.
--
--   freshet run sql/sessions.sql

-- A page view may come up to 15 minutes out of order.
CREATE STREAM page_views (
  ts TIMESTAMPTZ NOT NULL, name TEXT, page TEXT, WATERMARK FOR ts AS ts - INTERVAL '15 minutes'
);

-- A session ends ten minutes after its last row. With EMIT ON WINDOW CLOSE it would appear only
-- when no row can change it any more.
CREATE VIEW sessions AS
  SELECT name, window_start, window_end, count(*) AS pages, max(ts) - min(ts) AS stayed
  FROM SESSION(page_views, ts, INTERVAL '10 minutes', name)
  GROUP BY name, window_start, window_end;

INSERT INTO page_views VALUES
  ('2025-06-01 12:00:00+00', 'ada', '/'),
  ('2025-06-01 12:02:00+00', 'bob', '/'),
  ('2025-06-01 12:04:00+00', 'ada', '/tents'),
  ('2025-06-01 12:18:00+00', 'ada', '/checkout'),
  ('2025-06-01 12:20:00+00', 'bob', '/kayaks');

SELECT * FROM sessions ORDER BY name, window_start;
-->  name |      window_start      |       window_end       | pages |  stayed
--> ------+------------------------+------------------------+-------+----------
-->  ada  | 2025-06-01 12:00:00+00 | 2025-06-01 12:14:00+00 |     2 | 00:04:00
-->  ada  | 2025-06-01 12:18:00+00 | 2025-06-01 12:28:00+00 |     1 | 00:00:00
-->  bob  | 2025-06-01 12:02:00+00 | 2025-06-01 12:12:00+00 |     1 | 00:00:00
-->  bob  | 2025-06-01 12:20:00+00 | 2025-06-01 12:30:00+00 |     1 | 00:00:00

-- A delayed row fills the gap between ada's two sessions, and they become one.
INSERT INTO page_views VALUES ('2025-06-01 12:11:00+00', 'ada', '/cart');

SELECT * FROM sessions ORDER BY name, window_start;
-->  name |      window_start      |       window_end       | pages |  stayed
--> ------+------------------------+------------------------+-------+----------
-->  ada  | 2025-06-01 12:00:00+00 | 2025-06-01 12:28:00+00 |     4 | 00:18:00
-->  bob  | 2025-06-01 12:02:00+00 | 2025-06-01 12:12:00+00 |     1 | 00:00:00
-->  bob  | 2025-06-01 12:20:00+00 | 2025-06-01 12:30:00+00 |     1 | 00:00:00
