SELECT window_end, ad, count(*) AS clicks
FROM HOP(clicks, ts, INTERVAL '2 seconds', INTERVAL '10 seconds')
GROUP BY window_start, window_end, ad
EMIT ON WINDOW CLOSE
