-- New users: who opened an auction in the same ten seconds in which they signed up.
CREATE VIEW q8 AS
  SELECT p.id, p.name, window_start
  FROM (SELECT DISTINCT id, name, window_start, window_end
        FROM TUMBLE(person, date_time, INTERVAL '10 seconds')) p
  JOIN (SELECT DISTINCT seller AS id, window_start, window_end
        FROM TUMBLE(auction, date_time, INTERVAL '10 seconds')) a
  USING (id, window_start, window_end);
