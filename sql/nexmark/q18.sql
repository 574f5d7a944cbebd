-- Each person's last bid for each auction.
CREATE VIEW q18 AS
  SELECT auction, bidder, price, channel, url, date_time, extra
  FROM (SELECT *, row_number() OVER (PARTITION BY bidder, auction ORDER BY date_time DESC) AS place
        FROM bid) ranked
  WHERE place = 1;
