-- A blacklist that builds itself. Whoever clicks one ad more than three times in a minute is
-- blocked from then on, as is whoever is listed by hand, and only the other clicks are billed.
--
--   freshet run sql/blacklist_automatic.sql

CREATE STREAM clicks (
  ts TIMESTAMPTZ NOT NULL, name TEXT, ad INT, cost NUMERIC(10,2),
  WATERMARK FOR ts AS ts - INTERVAL '5 seconds'
);
CREATE TABLE listed (name TEXT PRIMARY KEY);

-- A window's rows stay when it closes, so an offender stays one.
CREATE VIEW offences AS
  SELECT window_start, name, ad, count(*) AS clicks FROM TUMBLE(clicks, ts, INTERVAL '1 minute')
  GROUP BY window_start, name, ad HAVING count(*) > 3;

CREATE VIEW blacklist AS
  SELECT name FROM offences UNION SELECT name FROM listed;

-- An ordinary join would take back all that an offender was ever billed for. This one looks each
-- click up in the blacklist as it was before the click's commit. So the click that passes the limit
-- is still billed, and so are any others in the same commit.
CREATE VIEW valid_clicks AS
  SELECT c.* FROM clicks c LEFT JOIN blacklist FOR SYSTEM_TIME AS OF PROCTIME() b USING (name)
  WHERE b.name IS NULL;

CREATE VIEW billing AS
  SELECT window_start, ad, count(*) AS clicks, sum(cost) AS cost
  FROM TUMBLE(valid_clicks, ts, INTERVAL '1 minute')
  GROUP BY window_start, ad;

INSERT INTO listed VALUES ('mallory');

-- Both ada and bot click four times, but only bot keeps to one ad.
INSERT INTO clicks VALUES
  ('2025-06-01 12:00:01+00', 'mallory', 7, 0.25),
  ('2025-06-01 12:00:02+00', 'ada',     7, 0.25),
  ('2025-06-01 12:00:03+00', 'ada',     7, 0.25),
  ('2025-06-01 12:00:04+00', 'ada',     7, 0.25),
  ('2025-06-01 12:00:05+00', 'ada',     9, 1.00),
  ('2025-06-01 12:00:10+00', 'bot',     7, 0.25),
  ('2025-06-01 12:00:11+00', 'bot',     7, 0.25),
  ('2025-06-01 12:00:12+00', 'bot',     7, 0.25),
  ('2025-06-01 12:00:13+00', 'bot',     7, 0.25);

SELECT * FROM blacklist ORDER BY name;
-->   name
--> ---------
-->  bot
-->  mallory

-- From here on bot is blocked: on every ad, and in later minutes too.
INSERT INTO clicks VALUES
  ('2025-06-01 12:00:14+00', 'bot', 7, 0.25),
  ('2025-06-01 12:00:20+00', 'bot', 9, 1.00),
  ('2025-06-01 12:01:30+00', 'ada', 7, 0.25),
  ('2025-06-01 12:01:40+00', 'bot', 7, 0.25);

SELECT * FROM billing ORDER BY window_start, ad;
-->       window_start      | ad | clicks | cost
--> ------------------------+----+--------+------
-->  2025-06-01 12:00:00+00 |  7 |      7 | 1.75
-->  2025-06-01 12:00:00+00 |  9 |      1 | 1.00
-->  2025-06-01 12:01:00+00 |  7 |      1 | 0.25
