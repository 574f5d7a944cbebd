-- A log of all bids, with the day and the minute by which files of them would be named.
CREATE VIEW q10 AS
  SELECT auction, bidder, price, date_time, extra,
         to_char(date_time, 'YYYY-MM-DD') AS day, to_char(date_time, 'HH24:MI') AS minute
  FROM bid;
