WITH words AS (SELECT ts, word FROM lines, unnest(string_to_array(line, ' ')) AS word)
SELECT * FROM (
  SELECT window_end,
         row_number() OVER (PARTITION BY window_end ORDER BY count(*) DESC, word) AS place,
         word, count(*) AS uses
  FROM HOP(words, ts, INTERVAL '20 seconds', INTERVAL '60 seconds')
  GROUP BY window_start, window_end, word
) AS ranked
WHERE place <= 3
EMIT ON WINDOW CLOSE
