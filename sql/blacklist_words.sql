-- A blacklist filter on plain lines, split at the space in SQL. In one terminal:
--
--   nc -lk 9999
--
-- and in another:
--
--   freshet run sql/blacklist_words.sql
--
-- Then type into nc: `2016-05-01 mahout` is left out, and `2016-05-01 scala` shows. Ctrl-C stops it.

CREATE TABLE blacklist (name TEXT PRIMARY KEY);
INSERT INTO blacklist VALUES ('hadoop'), ('mahout');

CREATE STREAM lines (line TEXT)
  WITH (connector = 'socket', connect = 'localhost:9999', format = 'text');

CREATE VIEW allowed AS
  SELECT l.line FROM lines l LEFT JOIN blacklist b ON split_part(l.line, ' ', 2) = b.name
  WHERE b.name IS NULL;

SUBSCRIBE allowed;
