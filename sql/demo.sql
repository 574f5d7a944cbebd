-- The ad-click billing of billing.sql, fed by a generator. `freshet demo` serves it; so does
--
--   freshet serve --init sql/demo.sql

-- One generated click in five comes from bot1 to bot5. Only the first three are known.
CREATE TABLE blacklist (name TEXT PRIMARY KEY, blocked BOOLEAN DEFAULT true);
INSERT INTO blacklist (name) VALUES ('bot1'), ('bot2'), ('bot3');

-- Paused until the views exist.
CREATE STREAM clicks (
  ts TIMESTAMPTZ NOT NULL, name TEXT, ad INT, cost NUMERIC(10,2),
  WATERMARK FOR ts AS ts - INTERVAL '5 seconds'
) WITH (connector = 'generator', kind = 'clicks', rate = 100, retention = '1 hour', paused = true);

CREATE VIEW valid_clicks WITH (retention = '1 hour') AS
  SELECT c.* FROM clicks c LEFT JOIN blacklist b ON c.name = b.name
  WHERE NOT coalesce(b.blocked, false);

CREATE VIEW billing AS
  SELECT window_start, window_end, ad, count(*) AS clicks, sum(cost) AS cost
  FROM TUMBLE(valid_clicks, ts, INTERVAL '1 minute')
  GROUP BY window_start, window_end, ad;

-- The other two bots soon lead this list. Add one to the blacklist, and its count stands still.
CREATE VIEW clickers AS
  SELECT name, count(*) AS clicks FROM valid_clicks GROUP BY name;

CREATE VIEW totals AS
  SELECT sum(clicks) AS clicks, sum(cost) AS cost FROM billing;

ALTER STREAM clicks RESUME;
