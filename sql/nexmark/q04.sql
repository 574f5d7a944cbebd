-- The average winning price in each category.
CREATE VIEW q4 AS
  SELECT category, avg(final) AS average
  FROM (SELECT a.category, max(b.price) AS final
        FROM auction a JOIN bid b ON b.auction = a.id
        WHERE b.date_time BETWEEN a.date_time AND a.expires
        GROUP BY a.id, a.category) won
  GROUP BY category;
