-- Each person's bids in each ten seconds of processing time.
CREATE VIEW q12 AS
  SELECT bidder, count(*) AS bids, window_start, window_end
  FROM TUMBLE(bid, arrived, INTERVAL '10 seconds')
  GROUP BY bidder, window_start, window_end;
