-- User sessions: how many bids each person made in each.
CREATE VIEW q11 AS
  SELECT bidder, count(*) AS bids, window_start, window_end
  FROM SESSION(bid, date_time, INTERVAL '10 seconds', bidder)
  GROUP BY bidder, window_start, window_end;
