-- Ad-click billing: what each ad owes per minute, with blacklisted users left out.
--
--   freshet run sql/billing.sql
--
-- or, against a server:  psql -h 127.0.0.1 -p 5544 -f sql/billing.sql

-- Clicks may come up to five seconds out of order.
CREATE STREAM clicks (
  ts TIMESTAMPTZ NOT NULL, name TEXT, ad INT, cost NUMERIC(10,2),
  WATERMARK FOR ts AS ts - INTERVAL '5 seconds'
);
CREATE TABLE blacklist (name TEXT PRIMARY KEY, blocked BOOLEAN DEFAULT true);

-- A lookup: each click meets the blacklist as it is when the click arrives.
CREATE VIEW valid_clicks AS
  SELECT c.* FROM clicks c LEFT JOIN blacklist b ON c.name = b.name
  WHERE NOT coalesce(b.blocked, false);

CREATE VIEW billing AS
  SELECT window_start, window_end, ad, count(*) AS clicks, sum(cost) AS cost
  FROM TUMBLE(valid_clicks, ts, INTERVAL '1 minute')
  GROUP BY window_start, window_end, ad;

INSERT INTO blacklist (name) VALUES ('mallory');
INSERT INTO clicks VALUES
  ('2025-06-01 12:00:05+00', 'ada',     7, 0.25),
  ('2025-06-01 12:00:20+00', 'mallory', 7, 0.25),
  ('2025-06-01 12:00:41+00', 'bob',     7, 0.30),
  ('2025-06-01 12:00:38+00', 'ada',     9, 1.10);

-- Blocking bob stops his next click, and leaves the one already billed.
INSERT INTO blacklist (name) VALUES ('bob');
INSERT INTO clicks VALUES
  ('2025-06-01 12:01:10+00', 'bob', 7, 0.30),
  ('2025-06-01 12:01:12+00', 'ada', 7, 0.25);

-- The first minute has closed, so this click is late: it is listed, and not billed.
INSERT INTO clicks VALUES ('2025-06-01 12:00:59+00', 'ada', 9, 1.10);

SELECT * FROM billing ORDER BY window_start, ad;
SELECT relation, reason FROM freshet.rejected_rows;
