-- The Nexmark benchmark's online auctions. Each of q00.sql to q22.sql adds one view:
--
--   freshet serve --init sql/nexmark/schema.sql
--   psql -h 127.0.0.1 -p 5544 -f sql/nexmark/q05.sql -c 'SELECT * FROM q5'
--
-- Together the streams make 10,000 events a second. To get a fixed amount as fast as it is taken,
-- give them `rows` in the proportions 1 : 3 : 46.

CREATE STREAM person (
  id BIGINT, name TEXT, email_address TEXT, credit_card TEXT, city TEXT, state TEXT,
  date_time TIMESTAMP, extra TEXT,
  WATERMARK FOR date_time AS date_time - INTERVAL '4 seconds'
) WITH (connector = 'generator', kind = 'nexmark_person', start = '2025-06-01');

CREATE STREAM auction (
  id BIGINT, item_name TEXT, description TEXT, initial_bid BIGINT, reserve BIGINT,
  date_time TIMESTAMP, expires TIMESTAMP, seller BIGINT, category BIGINT, extra TEXT,
  WATERMARK FOR date_time AS date_time - INTERVAL '4 seconds'
) WITH (connector = 'generator', kind = 'nexmark_auction', start = '2025-06-01');

CREATE STREAM bid (
  auction BIGINT, bidder BIGINT, price BIGINT, channel TEXT, url TEXT,
  date_time TIMESTAMP, extra TEXT, arrived TIMESTAMPTZ AS PROCTIME(),
  WATERMARK FOR date_time AS date_time - INTERVAL '4 seconds'
) WITH (connector = 'generator', kind = 'nexmark_bid', start = '2025-06-01');
