-- Each bid, enriched by a lookup in a table.
CREATE TABLE side_input (key BIGINT PRIMARY KEY, value TEXT);
INSERT INTO side_input SELECT n, n::text FROM generate_series(0, 9999) AS n;

CREATE VIEW q13 AS
  SELECT b.auction, b.bidder, b.price, b.date_time, s.value
  FROM bid b JOIN side_input s ON b.auction % 10000 = s.key;
