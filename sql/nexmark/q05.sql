-- Hot items: the auctions with the most bids in the last ten seconds, every two.
CREATE VIEW q5 AS
  WITH counts AS (
    SELECT window_start, window_end, auction, count(*) AS bids
    FROM HOP(bid, date_time, INTERVAL '2 seconds', INTERVAL '10 seconds')
    GROUP BY window_start, window_end, auction)
  SELECT window_end, auction, bids
  FROM counts
  JOIN (SELECT window_start, window_end, max(bids) AS most
        FROM counts GROUP BY window_start, window_end) best USING (window_start, window_end)
  WHERE bids >= most;
