-- Word counts, kept in a MySQL table. In one terminal:
--
--   nc -lk 9999
--
-- and in another, with the URL below set to your database:
--
--   freshet serve --data counts --init sql/connectors/word_count_mysql.sql
--
-- Type `Hello spark Hello` into nc, and `SELECT * FROM word_counts` in MySQL shows Hello 2 and
-- spark 1. Stop MySQL for a while and keep typing: the table catches up when it is back.

CREATE STREAM lines (line TEXT)
  WITH (connector = 'socket', connect = 'localhost:9999', format = 'text');

CREATE VIEW counts AS
  SELECT word, count(*) AS occurrences FROM lines, regexp_split_to_table(line, '\s+') AS word
  WHERE word <> '' GROUP BY word;

-- The sink creates the table, with the primary key `word`. To keep a password out of this file,
-- add `password_env = 'MYSQL_PASSWORD'`.
CREATE SINK counts_to_mysql FROM counts
  WITH (connector = 'mysql', url = 'mysql://root@localhost/test', table = 'word_counts');
