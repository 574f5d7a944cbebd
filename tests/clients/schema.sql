-- What every client's server starts with.
CREATE STREAM clicks (ts TIMESTAMPTZ NOT NULL, ad INT NOT NULL, cost NUMERIC(10,2) DEFAULT 0.25);
CREATE VIEW spend AS SELECT ad, count(*) AS clicks, sum(cost) AS cost FROM clicks GROUP BY ad;
INSERT INTO clicks VALUES
  ('2026-01-01 00:00Z', 1, 0.25), ('2026-01-01 00:01Z', 1, 0.50), ('2026-01-02 00:00Z', 2, 1.00);

CREATE TABLE accounts (
  id INT PRIMARY KEY, name VARCHAR(20) NOT NULL, balance NUMERIC(10,2) DEFAULT 0
);
CREATE INDEX accounts_by_name ON accounts (name);
COMMENT ON TABLE accounts IS 'Who pays';
COMMENT ON COLUMN accounts.balance IS 'In euros';

CREATE SCHEMA sales;
CREATE TABLE sales."Order Lines" (line INT, "Order" BIGINT, PRIMARY KEY ("Order", line));

CREATE TABLE every_type (
  id INT PRIMARY KEY, a_bool BOOLEAN, a_int2 SMALLINT, a_int4 INT, a_int8 BIGINT, a_float4 REAL,
  a_float8 DOUBLE PRECISION, a_numeric NUMERIC(30,4), a_text TEXT, a_varchar VARCHAR(10),
  a_bytea BYTEA, a_date DATE, a_time TIME, a_timestamp TIMESTAMP, a_timestamptz TIMESTAMPTZ,
  a_interval INTERVAL, a_uuid UUID, a_json JSON, a_jsonb JSONB, a_ints INT[], a_texts TEXT[]
);
-- A client must read this row as its own values, and writing those must make the same row.
INSERT INTO every_type VALUES (
  0, true, -32768, 2147483647, -9223372036854775807, 1.5, 0.1, -12345678901234567890.1234,
  'it''s \ "é" 🌊', 'short', '\x00ff5c27', '2024-02-29', '23:59:58.123', '1969-07-20 20:17:40.123',
  '2026-03-29 01:30:00.123Z', '3 days 04:05:06', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11',
  '[1]', '{"a": [1, null]}', '{1,NULL,-3}', '{"a,b",NULL,"","\""}'
);
CREATE VIEW unlike_row_0 WITH (materialized = false) AS
  WITH texts AS (
    SELECT id, concat_ws('|', a_bool, a_int2, a_int4, a_int8, a_float4, a_float8, a_numeric, a_text,
      a_varchar, a_bytea, a_date, a_time, a_timestamp, a_timestamptz, a_interval, a_uuid, a_json,
      a_jsonb, a_ints, a_texts) AS text
    FROM every_type
  )
  SELECT * FROM texts WHERE text <> (SELECT text FROM texts WHERE id = 0);

CREATE FUNCTION add_tax(net NUMERIC) RETURNS NUMERIC LANGUAGE SQL RETURN net * 1.2;
