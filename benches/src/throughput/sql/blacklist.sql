WITH valid_clicks AS (
  SELECT * FROM clicks c WHERE NOT EXISTS (SELECT 1 FROM blacklist b WHERE b.name = c.name)
)
SELECT window_end, ad, count(*) AS clicks, sum(cost) AS cost
FROM TUMBLE(valid_clicks, ts, INTERVAL '10 seconds')
GROUP BY window_start, window_end, ad
EMIT ON WINDOW CLOSE
