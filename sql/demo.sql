-- The ad-click billing of billing.sql, fed by a generator. `freshet demo` serves it; so does
--
--   freshet serve --init sql/demo.sql

-- One generated click in five comes from bot1 to bot5. Only the first three are known.
CREATE TABLE blacklist (name TEXT PRIMARY KEY, blocked BOOLEAN DEFAULT true);
INSERT INTO blacklist (name) VALUES ('bot1'), ('bot2'), ('bot3');

-- Paused until the views exist.
CREATE STREAM clicks (
  ts TIMESTAMPTZ NOT NULL, name TEXT, ad INT, cost NUMERIC(10,2),
  WATERMARK FOR ts AS ts - INTERVAL '1 second'
) WITH (connector = 'generator', kind = 'clicks', rate = 200, retention = '1 hour', paused = true);

-- Each click meets the blacklist as it is when the click arrives.
CREATE VIEW screened WITH (retention = '1 hour') AS
  SELECT c.*, coalesce(b.blocked, false) AS blocked
  FROM clicks c LEFT JOIN blacklist b ON c.name = b.name;

-- A row a second, which the console draws. Blocking a bot makes a step in both lines.
CREATE VIEW traffic WITH (retention = '1 hour') AS
  SELECT window_start,
         count(*) FILTER (WHERE NOT blocked) AS billed,
         count(*) FILTER (WHERE blocked) AS blocked
  FROM TUMBLE(screened, ts, INTERVAL '1 second')
  GROUP BY window_start, window_end
  EMIT ON WINDOW CLOSE;

CREATE VIEW caught AS
  SELECT name, count(*) AS clicks, sum(cost) AS saved FROM screened WHERE blocked GROUP BY name;

CREATE VIEW valid_clicks WITH (retention = '1 hour') AS
  SELECT ts, name, ad, cost FROM screened WHERE NOT blocked;

-- The other two bots soon lead this list. Add one to the blacklist, and its count stands still.
CREATE VIEW clickers AS
  SELECT name, count(*) AS clicks FROM valid_clicks GROUP BY name;

CREATE VIEW billing AS
  SELECT window_start, window_end, ad, count(*) AS clicks, sum(cost) AS cost
  FROM TUMBLE(valid_clicks, ts, INTERVAL '1 minute')
  GROUP BY window_start, window_end, ad;

CREATE VIEW totals AS
  SELECT sum(clicks) AS clicks, sum(cost) AS cost FROM billing;

-- Stands in for Kafka, a database or files.
CREATE SINK invoices FROM billing WITH (connector = 'blackhole');

ALTER STREAM clicks RESUME;
