# docs/operating.md says what to do for each.
groups:
  - name: layerfdr
    rules:
      - alert: LayerfdrNoWorker
        expr: absent(layerfdr_ready == 1)
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "No worker is deciding."}
      - alert: LayerfdrWorkerStuck
        # One sample is enough, and is remembered, since a liveness probe soon restarts the worker.
        expr: min_over_time(layerfdr_healthy[10m]) == 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} has made no progress for a time, though Kafka answers."}
      - alert: LayerfdrWorkerNotReady
        expr: layerfdr_ready == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} is still recovering, or has lost Kafka."}
      - alert: LayerfdrLagging
        expr: max by (job, partition) (layerfdr_lag_records) > 10000
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Partition {{ $labels.partition }} is far behind its input."}
      - alert: LayerfdrInputBlocked
        expr: max by (job, partition) (layerfdr_blocked_records) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Input of partition {{ $labels.partition }} waits behind an open transaction."}
      - alert: LayerfdrDeadLetters
        expr: sum by (job, code) (increase(layerfdr_dead_letters_total[10m])) > 0
        labels: {severity: warning}
        annotations: {summary: "Input is being refused as {{ $labels.code }}."}
      - alert: LayerfdrLevelsLow
        # A goal's level is low below a hundredth of alpha. In a sound session that happens to one plan in twenty.
        expr: >
          sum by (job) (increase(layerfdr_plans_total{level="low"}[7d])) >= 2
          and sum by (job) (increase(layerfdr_plans_total{level="low"}[7d]))
          > 0.15 * sum by (job) (increase(layerfdr_plans_total[7d]))
        labels: {severity: warning}
        annotations:
          summary: "New experiments are getting levels so low that they need over twice the usual sample."
          description: >
            `layerfdr status` marks the session, and `layerfdr review SESSION` shows who spent its budget. Send the
            missing looks of quiet experiments, and end those that are over with `layerfdr stop EXPERIMENT`.
      - alert: LayerfdrSlowCommits
        expr: histogram_quantile(0.99, sum by (job, le) (rate(layerfdr_commit_seconds_bucket[5m]))) > 2
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "One commit in a hundred takes more than 2 s."}
      - alert: LayerfdrRebalancing
        expr: increase(layerfdr_rebalances_total[15m]) > 10
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} keeps getting new assignments."}
      - alert: LayerfdrNotifyDown
        expr: layerfdr_notify_down == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot deliver to its {{ $labels.destination }}."}
