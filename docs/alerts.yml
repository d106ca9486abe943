# Sample Prometheus rules for creditcycle. The thresholds suit a portfolio that is loaded daily.
groups:
  - name: creditcycle
    rules:
      - alert: CreditcycleDown
        expr: up{job="creditcycle"} == 0
        for: 2m
        annotations:
          summary: The API or its database does not answer.
      - alert: CreditcycleErrors
        expr: sum(rate(creditcycle_request_seconds_count{status=~"5.."}[10m])) > 0.01
        for: 5m
        annotations:
          summary: Requests are failing. The log has each one's cause, by request id.
      - alert: CreditcycleSlowPolls
        # A poll's own clock starts only once it is read, so this is the share of the time in which none is.
        expr: rate(creditcycle_stalled_seconds_total[10m]) > 0.01
        for: 10m
        annotations:
          summary: One poll in a hundred meets a stall of over a quarter of a second. Add a replica.
      - alert: CreditcycleQueueStuck
        expr: >-
          (max(creditcycle_jobs) > 0 and max(creditcycle_workers) == 0)
          or (max(creditcycle_job_wait_seconds) > 600 and max(creditcycle_jobs{status="running"}) == 0)
        for: 5m
        annotations:
          summary: Jobs are unfinished and no worker is at them. Start a worker.
      - alert: CreditcycleJobFailed
        expr: max(creditcycle_jobs_failed_last_day) > 0
        annotations:
          summary: A calibration or backtest failed.
      - alert: CreditcycleDataLate
        expr: max by (portfolio) (creditcycle_data_age_days) > 4
        annotations:
          summary: "The ratings of {{ $labels.portfolio }} are {{ $value }} days old."
      - alert: CreditCycleStressed
        expr: max by (portfolio, model) (creditcycle_model_stress) >= 1.25
        annotations:
          summary: "{{ $labels.portfolio }}/{{ $labels.model }} expects {{ $value }} times the usual downgrades."
