SELECT name, count(*) AS clicks, sum(cost) AS cost, max(cost) AS dearest
FROM clicks
GROUP BY name
