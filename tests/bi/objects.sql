-- A stream, a view of it, and a role that may read that view and nothing else.
CREATE STREAM sales.events (
  id BIGINT, ts TIMESTAMPTZ NOT NULL, clock TIMESTAMP, day DATE, seconds BIGINT, account INTEGER,
  kind VARCHAR(20), amount NUMERIC(10,2), share DOUBLE PRECISION, paid BOOLEAN, token UUID, extra JSONB
);
CREATE VIEW sales.purchases AS SELECT * FROM sales.events WHERE amount > 2;
COMMENT ON VIEW sales.purchases IS 'Events that cost something';
COMMENT ON COLUMN sales.purchases.share IS 'Of the budget';
CREATE ROLE viewer LOGIN;
GRANT SELECT ON sales.purchases TO viewer;
REVOKE SELECT ON "Odd name" FROM PUBLIC;
INSERT INTO accounts (id, name, opened) VALUES (1, 'Ada', '2023-01-31 10:00Z'), (2, 'Bob', '2024-02-29 23:00Z');
-- The gaps grow, so that the rows cross a new year, a leap day and a change of the clocks.
INSERT INTO sales.events
SELECT i, t, t::timestamp, t::date, extract(epoch FROM t), nullif(i % 4, 0),
  (ARRAY['click', 'View', 'it''s sold', ''])[i % 5], i * 1.25, i / 8.0, nullif(i % 3, 2) = 1, md5(i::text)::uuid,
  jsonb_build_object('n', i % 3, 'from', jsonb_build_object('town', 'x' || i % 2, 'new', i % 4 = 0))
FROM generate_series(1, 40) AS i,
  LATERAL (SELECT TIMESTAMPTZ '2023-12-30 22:00Z' + i * i * INTERVAL '02:17:03.5') AS times (t);
