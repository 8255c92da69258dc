-- Revenue with CUPED, whose covariate is each user's revenue before the experiment. docs/sql.md explains it.
WITH per_user AS (
    SELECT a.experiment, a.variant,
           sum(CASE WHEN o.day >= a.day THEN o.amount ELSE 0 END) AS revenue,
           sum(CASE WHEN o.day < e.started THEN o.amount ELSE 0 END) AS earlier
    FROM assignments a
    JOIN experiments e ON e.experiment = a.experiment
    LEFT JOIN orders o ON o.user_id = a.user_id  -- users with no order count too
    GROUP BY a.experiment, a.variant, a.user_id
), arms AS (
    SELECT experiment, 'revenue' AS metric, variant, count(*) AS users,
           sum(revenue) AS sum, sum(revenue * revenue) AS sum_squares,
           sum(earlier) AS covariate_sum, sum(earlier * earlier) AS covariate_sum_squares,
           sum(revenue * earlier) AS covariate_sum_products
    FROM per_user GROUP BY experiment, variant
)
SELECT arms.*, team, started, planned_days, (SELECT max(day) FROM orders) AS date
FROM arms JOIN experiments USING (experiment)
ORDER BY started, experiment, metric, variant;
