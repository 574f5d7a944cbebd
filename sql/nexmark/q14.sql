-- Calculation: a longer select list, with a function of the user's.
CREATE FUNCTION count_char(whole TEXT, letter TEXT) RETURNS INT LANGUAGE SQL
  RETURN length(whole) - length(replace(whole, letter, ''));

CREATE VIEW q14 AS
  SELECT auction, bidder, 0.908 * price AS price,
         CASE WHEN extract(hour FROM date_time) BETWEEN 8 AND 18 THEN 'dayTime'
              WHEN extract(hour FROM date_time) NOT BETWEEN 7 AND 19 THEN 'nightTime'
              ELSE 'otherTime' END AS time_of_day,
         date_time, extra, count_char(extra, 'c') AS c_count
  FROM bid
  WHERE 0.908 * price > 1000000 AND 0.908 * price < 50000000;
