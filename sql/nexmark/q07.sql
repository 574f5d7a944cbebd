-- The highest bids of each ten seconds.
CREATE VIEW q7 AS
  SELECT b.auction, b.price, b.bidder, b.date_time, b.extra
  FROM bid b
  JOIN (SELECT window_end, max(price) AS price
        FROM TUMBLE(bid, date_time, INTERVAL '10 seconds')
        GROUP BY window_start, window_end) best ON b.price = best.price
  WHERE b.date_time BETWEEN best.window_end - INTERVAL '10 seconds' AND best.window_end;
