-- The average of each seller's last ten winning prices.
CREATE VIEW q6 AS
  WITH valid AS (
    SELECT a.id, a.seller, b.price, b.date_time
    FROM auction a JOIN bid b ON b.auction = a.id
    WHERE b.date_time BETWEEN a.date_time AND a.expires),
  ranked AS (
    SELECT *, row_number() OVER (PARTITION BY id, seller ORDER BY price DESC, date_time) AS place
    FROM valid)
  SELECT seller,
         avg(price) OVER (PARTITION BY seller ORDER BY date_time, id ROWS 9 PRECEDING) AS average
  FROM ranked WHERE place = 1;
