-- The queries of sql/nexmark/ in Flink's SQL, with the same names and the same order of columns.
-- There is no q6: Flink has no bounded OVER frame on rows that can be retracted.

CREATE TABLE person (
  id BIGINT, name STRING, email_address STRING, credit_card STRING, city STRING, state STRING,
  date_time TIMESTAMP(3), extra STRING,
  WATERMARK FOR date_time AS date_time - INTERVAL '4' SECOND
) WITH ('connector' = 'filesystem', 'path' = '{person}', 'format' = 'csv');

CREATE TABLE auction (
  id BIGINT, item_name STRING, description STRING, initial_bid BIGINT, reserve BIGINT,
  date_time TIMESTAMP(3), expires TIMESTAMP(3), seller BIGINT, category BIGINT, extra STRING,
  WATERMARK FOR date_time AS date_time - INTERVAL '4' SECOND
) WITH ('connector' = 'filesystem', 'path' = '{auction}', 'format' = 'csv');

CREATE TABLE bid (
  auction BIGINT, bidder BIGINT, price BIGINT, channel STRING, url STRING,
  date_time TIMESTAMP(3), extra STRING, arrived AS PROCTIME(),
  WATERMARK FOR date_time AS date_time - INTERVAL '4' SECOND
) WITH ('connector' = 'filesystem', 'path' = '{bid}', 'format' = 'csv');

CREATE VIEW q0 AS
  SELECT auction, bidder, price, date_time, extra FROM bid;

CREATE VIEW q1 AS
  SELECT auction, bidder, 0.908 * price AS price, date_time, extra FROM bid;

CREATE VIEW q2 AS
  SELECT auction, price FROM bid WHERE MOD(auction, 123) = 0;

CREATE VIEW q3 AS
  SELECT p.name, p.city, p.state, a.id
  FROM auction a JOIN person p ON a.seller = p.id
  WHERE a.category = 10 AND p.state IN ('OR', 'ID', 'CA');

CREATE VIEW q4 AS
  SELECT category, AVG(highest) AS average
  FROM (SELECT a.category, MAX(b.price) AS highest
        FROM auction a JOIN bid b ON b.auction = a.id
        WHERE b.date_time BETWEEN a.date_time AND a.expires
        GROUP BY a.id, a.category) won
  GROUP BY category;

CREATE VIEW q5 AS
  WITH counts AS (
    SELECT window_start, window_end, auction, COUNT(*) AS bids
    FROM TABLE(HOP(TABLE bid, DESCRIPTOR(date_time), INTERVAL '2' SECOND, INTERVAL '10' SECOND))
    GROUP BY window_start, window_end, auction)
  SELECT c.window_end, c.auction, c.bids
  FROM counts c
  JOIN (SELECT window_start, window_end, MAX(bids) AS most
        FROM counts GROUP BY window_start, window_end) best
    ON c.window_start = best.window_start AND c.window_end = best.window_end
  WHERE c.bids >= best.most;

CREATE VIEW q7 AS
  SELECT b.auction, b.price, b.bidder, b.date_time, b.extra
  FROM bid b
  JOIN (SELECT window_end, MAX(price) AS price
        FROM TABLE(TUMBLE(TABLE bid, DESCRIPTOR(date_time), INTERVAL '10' SECOND))
        GROUP BY window_start, window_end) best ON b.price = best.price
  WHERE b.date_time BETWEEN best.window_end - INTERVAL '10' SECOND AND best.window_end;

CREATE VIEW q8 AS
  SELECT p.id, p.name, p.window_start
  FROM (SELECT id, name, window_start, window_end
        FROM TABLE(TUMBLE(TABLE person, DESCRIPTOR(date_time), INTERVAL '10' SECOND))
        GROUP BY id, name, window_start, window_end) p
  JOIN (SELECT seller, window_start, window_end
        FROM TABLE(TUMBLE(TABLE auction, DESCRIPTOR(date_time), INTERVAL '10' SECOND))
        GROUP BY seller, window_start, window_end) a
    ON p.id = a.seller AND p.window_start = a.window_start AND p.window_end = a.window_end;

CREATE VIEW q9 AS
  SELECT id, item_name, description, initial_bid, reserve, date_time, expires, seller, category,
         extra, auction, bidder, price, bid_date_time, bid_extra
  FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY id ORDER BY price DESC, bid_date_time) AS place
        FROM (SELECT a.*, b.auction, b.bidder, b.price, b.date_time AS bid_date_time,
                     b.extra AS bid_extra
              FROM auction a JOIN bid b ON b.auction = a.id
              WHERE b.date_time BETWEEN a.date_time AND a.expires) bids) ranked
  WHERE place <= 1;

CREATE VIEW q10 AS
  SELECT auction, bidder, price, date_time, extra,
         DATE_FORMAT(date_time, 'yyyy-MM-dd') AS `day`, DATE_FORMAT(date_time, 'HH:mm') AS `minute`
  FROM bid;

CREATE VIEW q11 AS
  SELECT bidder, COUNT(*) AS bids, window_start, window_end
  FROM TABLE(SESSION(TABLE bid PARTITION BY bidder, DESCRIPTOR(date_time), INTERVAL '10' SECOND))
  GROUP BY bidder, window_start, window_end;

CREATE VIEW q12 AS
  SELECT bidder, COUNT(*) AS bids, window_start, window_end
  FROM TABLE(TUMBLE(TABLE bid, DESCRIPTOR(arrived), INTERVAL '10' SECOND))
  GROUP BY bidder, window_start, window_end;

-- The bundled connectors have no lookup source, so Flink computes what the table would hold.
CREATE VIEW q13 AS
  SELECT auction, bidder, price, date_time, CAST(MOD(auction, 10000) AS STRING) AS `value` FROM bid;

CREATE VIEW q14 AS
  SELECT auction, bidder, 0.908 * price AS price,
         CASE WHEN HOUR(date_time) BETWEEN 8 AND 18 THEN 'dayTime'
              WHEN HOUR(date_time) NOT BETWEEN 7 AND 19 THEN 'nightTime'
              ELSE 'otherTime' END AS time_of_day,
         date_time, extra, CHAR_LENGTH(extra) - CHAR_LENGTH(REPLACE(extra, 'c', '')) AS c_count
  FROM bid
  WHERE 0.908 * price > 1000000 AND 0.908 * price < 50000000;

CREATE VIEW q15 AS
  SELECT DATE_FORMAT(date_time, 'yyyy-MM-dd') AS `day`,
         COUNT(*) AS bids,
         COUNT(*) FILTER (WHERE price < 10000) AS low_bids,
         COUNT(*) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_bids,
         COUNT(*) FILTER (WHERE price >= 1000000) AS high_bids,
         COUNT(DISTINCT bidder) AS bidders,
         COUNT(DISTINCT bidder) FILTER (WHERE price < 10000) AS low_bidders,
         COUNT(DISTINCT bidder) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_bidders,
         COUNT(DISTINCT bidder) FILTER (WHERE price >= 1000000) AS high_bidders,
         COUNT(DISTINCT auction) AS auctions,
         COUNT(DISTINCT auction) FILTER (WHERE price < 10000) AS low_auctions,
         COUNT(DISTINCT auction) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_auctions,
         COUNT(DISTINCT auction) FILTER (WHERE price >= 1000000) AS high_auctions
  FROM bid GROUP BY DATE_FORMAT(date_time, 'yyyy-MM-dd');

CREATE VIEW q16 AS
  SELECT channel, DATE_FORMAT(date_time, 'yyyy-MM-dd') AS `day`,
         MAX(DATE_FORMAT(date_time, 'HH:mm')) AS `minute`,
         COUNT(*) AS bids,
         COUNT(*) FILTER (WHERE price < 10000) AS low_bids,
         COUNT(*) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_bids,
         COUNT(*) FILTER (WHERE price >= 1000000) AS high_bids,
         COUNT(DISTINCT bidder) AS bidders,
         COUNT(DISTINCT bidder) FILTER (WHERE price < 10000) AS low_bidders,
         COUNT(DISTINCT bidder) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_bidders,
         COUNT(DISTINCT bidder) FILTER (WHERE price >= 1000000) AS high_bidders,
         COUNT(DISTINCT auction) AS auctions,
         COUNT(DISTINCT auction) FILTER (WHERE price < 10000) AS low_auctions,
         COUNT(DISTINCT auction) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_auctions,
         COUNT(DISTINCT auction) FILTER (WHERE price >= 1000000) AS high_auctions
  FROM bid GROUP BY channel, DATE_FORMAT(date_time, 'yyyy-MM-dd');

CREATE VIEW q17 AS
  SELECT auction, DATE_FORMAT(date_time, 'yyyy-MM-dd') AS `day`,
         COUNT(*) AS bids,
         COUNT(*) FILTER (WHERE price < 10000) AS low_bids,
         COUNT(*) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_bids,
         COUNT(*) FILTER (WHERE price >= 1000000) AS high_bids,
         MIN(price) AS lowest, MAX(price) AS highest, AVG(price) AS average, SUM(price) AS total
  FROM bid GROUP BY auction, DATE_FORMAT(date_time, 'yyyy-MM-dd');

CREATE VIEW q18 AS
  SELECT auction, bidder, price, channel, url, date_time, extra
  FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY bidder, auction ORDER BY date_time DESC) AS place
        FROM bid) ranked
  WHERE place <= 1;

CREATE VIEW q19 AS
  SELECT auction, bidder, price, channel, url, date_time, extra, place
  FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY auction ORDER BY price DESC, date_time) AS place
        FROM bid) ranked
  WHERE place <= 10;

CREATE VIEW q20 AS
  SELECT b.auction, b.bidder, b.price, b.channel, b.url, b.date_time, b.extra,
         a.item_name, a.description, a.initial_bid, a.reserve,
         CAST(a.date_time AS TIMESTAMP(3)) AS auction_date_time,
         a.expires, a.seller, a.category, a.extra AS auction_extra
  FROM bid b JOIN auction a ON b.auction = a.id
  WHERE a.category = 10;

CREATE VIEW q21 AS
  SELECT auction, bidder, price, channel,
         CASE LOWER(channel) WHEN 'apple' THEN '0' WHEN 'google' THEN '1'
                             WHEN 'facebook' THEN '2' WHEN 'baidu' THEN '3'
                             ELSE REGEXP_EXTRACT(url, '(&|^)channel_id=([^&]*)', 2) END AS channel_id
  FROM bid
  WHERE REGEXP(url, '(&|^)channel_id=') OR LOWER(channel) IN ('apple', 'google', 'facebook', 'baidu');

CREATE VIEW q22 AS
  SELECT auction, bidder, price, channel, SPLIT_INDEX(url, '/', 3) AS dir1,
         SPLIT_INDEX(url, '/', 4) AS dir2, SPLIT_INDEX(url, '/', 5) AS dir3
  FROM bid;
