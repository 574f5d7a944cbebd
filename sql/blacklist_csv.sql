-- A blacklist filter on lines of `day,name`. In one terminal:
--
--   nc -lk 9999
--
-- and in another:
--
--   freshet run sql/blacklist_csv.sql
--
-- Then type into nc: `20191212,zs` is left out, and `20191212,haha` shows. Ctrl-C stops it.

CREATE TABLE blacklist (name TEXT PRIMARY KEY);
INSERT INTO blacklist VALUES ('zs'), ('ls');

CREATE STREAM visits (day TEXT, name TEXT)
  WITH (connector = 'socket', connect = 'localhost:9999', format = 'csv');

CREATE VIEW allowed AS
  SELECT v.day, v.name FROM visits v LEFT JOIN blacklist b ON v.name = b.name
  WHERE b.name IS NULL;

SUBSCRIBE allowed;
