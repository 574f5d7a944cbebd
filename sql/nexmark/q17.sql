-- Each auction's bids and prices of each day.
CREATE VIEW q17 AS
  SELECT auction, to_char(date_time, 'YYYY-MM-DD') AS day,
         count(*) AS bids,
         count(*) FILTER (WHERE price < 10000) AS low_bids,
         count(*) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_bids,
         count(*) FILTER (WHERE price >= 1000000) AS high_bids,
         min(price), max(price), avg(price), sum(price)
  FROM bid GROUP BY auction, day;
