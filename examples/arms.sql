-- A conversion rate and a mean, for each arm of each experiment. docs/sql.md explains it.
WITH per_user AS (
    SELECT a.experiment, a.variant, count(o.user_id) AS orders, coalesce(sum(o.amount), 0) AS revenue
    FROM assignments a
    LEFT JOIN orders o ON o.user_id = a.user_id AND o.day >= a.day  -- users with no order count too
    GROUP BY a.experiment, a.variant, a.user_id
), arms AS (
    SELECT experiment, 'conversion' AS metric, variant, count(*) AS users,
           count(CASE WHEN orders > 0 THEN 1 END) AS conversions, NULL AS sum, NULL AS sum_squares
    FROM per_user GROUP BY experiment, variant
    UNION ALL
    SELECT experiment, 'revenue', variant, count(*), NULL, sum(revenue), sum(revenue * revenue)
    FROM per_user GROUP BY experiment, variant
)
SELECT arms.*, team, started, planned_days, (SELECT max(day) FROM orders) AS date
FROM arms JOIN experiments USING (experiment)
ORDER BY started, experiment, metric, variant;
