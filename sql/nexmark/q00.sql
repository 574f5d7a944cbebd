-- Pass-through: the cost of reading and storing alone.
CREATE VIEW q0 AS
  SELECT auction, bidder, price, date_time, extra FROM bid;
