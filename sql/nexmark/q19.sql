-- The ten highest bids for each auction.
CREATE VIEW q19 AS
  SELECT auction, bidder, price, channel, url, date_time, extra, place
  FROM (SELECT *, row_number() OVER (PARTITION BY auction ORDER BY price DESC, date_time) AS place
        FROM bid) ranked
  WHERE place <= 10;
