-- The winning bid of each auction.
CREATE VIEW q9 AS
  SELECT id, item_name, description, initial_bid, reserve, date_time, expires, seller, category,
         extra, auction, bidder, price, bid_date_time, bid_extra
  FROM (SELECT *, row_number() OVER (PARTITION BY id ORDER BY price DESC, bid_date_time) AS place
        FROM (SELECT a.*, b.auction, b.bidder, b.price, b.date_time AS bid_date_time,
                     b.extra AS bid_extra
              FROM auction a JOIN bid b ON b.auction = a.id
              WHERE b.date_time BETWEEN a.date_time AND a.expires) valid) ranked
  WHERE place = 1;
