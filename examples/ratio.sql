-- A ratio metric, revenue per order, for each arm of each experiment. docs/sql.md explains it.
WITH per_user AS (
    SELECT a.experiment, a.variant, count(o.user_id) AS orders, coalesce(sum(o.amount), 0) AS revenue
    FROM assignments a
    LEFT JOIN orders o ON o.user_id = a.user_id AND o.day >= a.day  -- users with no order count too
    GROUP BY a.experiment, a.variant, a.user_id
), arms AS (
    SELECT experiment, 'order_value' AS metric, variant, count(*) AS users,
           sum(revenue) AS sum, sum(revenue * revenue) AS sum_squares,
           sum(orders) AS denominator_sum, sum(orders * orders) AS denominator_sum_squares,
           sum(revenue * orders) AS denominator_sum_products
    FROM per_user GROUP BY experiment, variant
)
SELECT arms.*, team, started, planned_days, (SELECT max(day) FROM orders) AS date
FROM arms JOIN experiments USING (experiment)
ORDER BY started, experiment, metric, variant;
