-- Ad-click billing as it runs in production. Clicks come from Kafka, and two blacklists change all
-- day in MySQL and Redis. Valid clicks go back to Kafka, totals go to MySQL and PostgreSQL, and the
-- users who click too much are published in Redis. Each target gets each change exactly once,
-- whichever process crashes. With the addresses below set to your own:
--
--   freshet serve --data billing --init sql/connectors/production.sql
--
-- It needs the topics `clicks` and `valid-clicks`, and in MySQL a table `blocked` with a column
-- `name`. A click is a record such as
--
--   {"id": 1, "ts": "2025-06-01 12:00:05+00", "name": "ada", "ad": 7, "cost": 0.25}
--
-- To keep a password out of this file, add an option such as `password_env = 'MYSQL_PASSWORD'`.

-- The blacklists come first: each is loaded when its CREATE returns, so no click slips past it.
CREATE TABLE blocked (name TEXT PRIMARY KEY)
  WITH (connector = 'mysql', url = 'mysql://root@localhost/test', table = 'blocked',
        refresh = '5 seconds');
CREATE TABLE banned (name TEXT PRIMARY KEY)
  WITH (connector = 'redis', url = 'redis://localhost', key = 'banned', refresh = '5 seconds');

-- Paused until the views exist.
CREATE STREAM clicks (
  id BIGINT NOT NULL, ts TIMESTAMPTZ NOT NULL, name TEXT NOT NULL, ad INT NOT NULL,
  cost NUMERIC(10,2) NOT NULL,
  WATERMARK FOR ts AS ts - INTERVAL '5 seconds'
) WITH (connector = 'kafka', brokers = 'localhost:9092', topic = 'clicks', format = 'json',
        retention = '7 days', paused = true);

-- Lookups: each click meets the blacklists as they are when it arrives.
CREATE VIEW valid_clicks WITH (retention = '7 days') AS
  SELECT * FROM clicks c
  WHERE NOT EXISTS (SELECT FROM blocked b WHERE b.name = c.name)
    AND NOT EXISTS (SELECT FROM banned b WHERE b.name = c.name);

CREATE VIEW billing AS
  SELECT window_start, window_end, ad, count(*) AS clicks, sum(cost) AS cost
  FROM TUMBLE(valid_clicks, ts, INTERVAL '1 minute')
  GROUP BY window_start, window_end, ad;

-- Those with a hundred clicks, unless they have been blocked since.
CREATE VIEW suspects WITH (lookup_joins = false) AS
  SELECT name FROM (SELECT name FROM clicks GROUP BY name HAVING count(*) >= 100) heavy
  WHERE NOT EXISTS (SELECT FROM blocked b WHERE b.name = heavy.name);

CREATE SINK valid_to_kafka FROM valid_clicks
  WITH (connector = 'kafka', brokers = 'localhost:9092', topic = 'valid-clicks', format = 'json');
CREATE SINK billing_to_mysql FROM billing
  WITH (connector = 'mysql', url = 'mysql://root@localhost/test', table = 'billing');
CREATE SINK billing_to_postgres FROM billing
  WITH (connector = 'postgres', url = 'postgres://postgres@localhost/postgres', table = 'billing');
CREATE SINK suspects_to_redis FROM suspects
  WITH (connector = 'redis', url = 'redis://localhost', key = 'suspects');

ALTER STREAM clicks RESUME;
