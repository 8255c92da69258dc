-- A row for each experiment, day, metric and arm, with its totals so far. Rows that come again spend nothing.
SELECT date, experiment, team, day, planned_days, metric, variant, users, conversions, mean, sd
FROM experiment_arms
ORDER BY date, experiment, metric, variant
