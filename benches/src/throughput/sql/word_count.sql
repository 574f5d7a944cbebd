SELECT word, count(*) AS uses
FROM lines, unnest(string_to_array(line, ' ')) AS word
GROUP BY word
