# For promtool: a healthy worker raises nothing, and a troubled one raises each alert.
rule_files: [../../deploy/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: layerfdr_ready, values: 1x30}
      - {series: layerfdr_healthy, values: 1x30}
      - {series: layerfdr_lag_records, values: 50x30}
      - {series: layerfdr_blocked_records, values: 0 3 0 0 9 0x25}
      - {series: layerfdr_dead_letters_total, values: 7x30}
      - {series: layerfdr_rebalances_total, values: 2x30}
      - {series: 'layerfdr_plans_total{level="usual"}', values: 0+4x30}
      - {series: 'layerfdr_plans_total{level="low"}', values: 0x10 3x20}
      - {series: 'layerfdr_commit_seconds_bucket{le="0.1"}', values: 0+100x30}
      - {series: 'layerfdr_commit_seconds_bucket{le="+Inf"}', values: 0+100x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 25m, exp_samples: []}
  - interval: 1m
    input_series:
      - {series: layerfdr_ready, values: 0x30}
      - {series: layerfdr_healthy, values: 0x30}
      - {series: layerfdr_lag_records, values: 0+5000x30}
      - {series: layerfdr_blocked_records, values: 4x30}
      - {series: layerfdr_dead_letters_total, values: 0+1x30}
      - {series: layerfdr_rebalances_total, values: 0+1x30}
      - {series: 'layerfdr_plans_total{level="usual"}', values: 0+1x30}
      - {series: 'layerfdr_plans_total{level="low"}', values: 0+1x30}
      - {series: 'layerfdr_commit_seconds_bucket{le="2.5"}', values: 0+50x30}
      - {series: 'layerfdr_commit_seconds_bucket{le="+Inf"}', values: 0+100x30}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: "{}", value: 9}]
  # A worker that the liveness probe restarts each time it gets stuck.
  - interval: 1m
    input_series:
      - {series: layerfdr_ready, values: 1x30}
      - {series: layerfdr_healthy, values: 1 1 1 0 _ 1 1 0 _ 1 1 1}
    promql_expr_test:
      - expr: count(ALERTS{alertname="LayerfdrWorkerStuck", alertstate="firing"})
        eval_time: 10m
        exp_samples: [{labels: "{}", value: 1}]
  # A destination that is down briefly, and one that stays down.
  - interval: 1m
    input_series:
      - {series: 'layerfdr_notify_down{destination="chat"}', values: 0 1 1 1 0x12}
      - {series: 'layerfdr_notify_down{destination="webhook"}', values: 0 1x15}
    promql_expr_test:
      - expr: count by (destination) (ALERTS{alertname="LayerfdrNotifyDown", alertstate="firing"})
        eval_time: 12m
        exp_samples: [{labels: '{destination="webhook"}', value: 1}]
