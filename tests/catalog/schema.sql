-- Objects that mean the same in Freshet and in PostgreSQL.
CREATE SCHEMA sales;
CREATE TABLE accounts (
  id INTEGER PRIMARY KEY,
  name VARCHAR(40) NOT NULL DEFAULT 'it''s new',
  active BOOLEAN DEFAULT true,
  balance NUMERIC(10,2) DEFAULT 0,
  opened TIMESTAMPTZ DEFAULT now(),
  doubled INTEGER GENERATED ALWAYS AS (id * 2) STORED
);
CREATE TABLE every_type (
  a SMALLINT, b BIGINT, c REAL, d DOUBLE PRECISION, e NUMERIC, f TEXT, g VARCHAR, h BYTEA, i DATE,
  j TIME, k TIMESTAMP, l INTERVAL, m UUID, n JSON, o JSONB, p INTEGER[], q VARCHAR(5)[]
);
CREATE TABLE sales.orders (
  region TEXT, account INTEGER, number BIGINT, PRIMARY KEY (number, region)
);
CREATE TABLE "Odd name" ("select" TEXT PRIMARY KEY, "a""b" INTEGER);
CREATE INDEX accounts_by_name ON accounts (name, opened);
CREATE INDEX ON sales.orders (account);
CREATE VIEW rich AS SELECT id, name, balance FROM accounts WHERE balance > 100;
CREATE FUNCTION add_tax(price NUMERIC, rate NUMERIC) RETURNS NUMERIC
  LANGUAGE SQL RETURN price * (1 + rate);
CREATE FUNCTION plus(INTEGER, INTEGER) RETURNS INTEGER LANGUAGE SQL STRICT RETURN $1 + $2;
CREATE AGGREGATE total(INTEGER) (SFUNC = plus, STYPE = INTEGER, INITCOND = '0');
COMMENT ON SCHEMA sales IS 'What was sold';
COMMENT ON TABLE accounts IS 'One row for each customer';
COMMENT ON COLUMN accounts.balance IS 'In euros';
COMMENT ON VIEW rich IS 'Over a hundred';
COMMENT ON INDEX accounts_by_name IS 'For the search box';
CREATE ROLE analysts;
CREATE ROLE bi LOGIN;
GRANT analysts TO bi;
GRANT SELECT ON rich TO analysts;
GRANT INSERT, UPDATE ON every_type TO bi;
GRANT SELECT ON "Odd name" TO PUBLIC;
