# For `promtool test rules`. In each case the pool `bad` has the fault, and `good` does not.
rule_files: [../../deploy/helm/files/alerts.yaml]
tests:
  - name: the only scheduler goes
    interval: 1m
    input_series:
      - { series: 'gridloom_leader{pool="bad"}', values: 1x5 stale }
    alert_rule_test:
      - { alertname: GridloomNoScheduler, eval_time: 7m }
      - alertname: GridloomNoScheduler
        eval_time: 9m
        exp_alerts:
          - { exp_labels: { severity: critical }, exp_annotations: { summary: No broker schedules any pool. } }

  - name: one pool fails over, and another does not
    interval: 1m
    input_series:
      - { series: 'gridloom_leader{pool="bad",instance="a"}', values: 1x5 stale }
      - { series: 'gridloom_leader{pool="good",instance="a"}', values: 1x5 stale }
      - { series: 'gridloom_leader{pool="good",instance="b"}', values: _x6 1x10 }
    alert_rule_test:
      - { alertname: GridloomNoScheduler, eval_time: 10m }
      - alertname: GridloomPoolUnscheduled
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, pool: bad }
            exp_annotations: { summary: No broker schedules pool bad. }

  - name: work is stuck, fails or is slow
    interval: 1m
    input_series:
      - { series: 'gridloom_tasks_waiting{pool="bad"}', values: 5x30 }
      - { series: 'gridloom_tasks_running{pool="bad"}', values: 0x30 }
      - { series: 'gridloom_tasks_waiting{pool="good"}', values: 5x30 }
      - { series: 'gridloom_tasks_waiting{pool="paused"}', values: 5x30 }
      - { series: 'gridloom_tasks_running{pool="paused"}', values: 0x30 }
      - { series: 'gridloom_tasks_held{pool="paused"}', values: 5x30 }
      - { series: 'gridloom_tasks_held{pool="bad"}', values: 0x30 }
      - { series: 'gridloom_tasks_held{pool="good"}', values: 0x30 }
      - { series: 'gridloom_tasks_running{pool="good"}', values: 1x30 }
      - { series: 'gridloom_attempts_ended_total{pool="bad",outcome="lost"}', values: 0+4x30 }
      - { series: 'gridloom_attempts_ended_total{pool="bad",outcome="succeeded"}', values: 0+6x30 }
      - { series: 'gridloom_attempts_ended_total{pool="good",outcome="failed"}', values: 0+1x30 }
      - { series: 'gridloom_attempts_ended_total{pool="good",outcome="succeeded"}', values: 0+9x30 }
      - { series: 'gridloom_engines{pool="bad",state="quarantined"}', values: 1x30 }
      - { series: 'gridloom_engines{pool="good",state="quarantined"}', values: 0x30 }
      - { series: 'gridloom_commit_seconds_bucket{pool="bad",le="0.1"}', values: 0+1x30 }
      - { series: 'gridloom_commit_seconds_bucket{pool="bad",le="1"}', values: 0+10x30 }
      - { series: 'gridloom_commit_seconds_bucket{pool="bad",le="+Inf"}', values: 0+10x30 }
      - { series: 'gridloom_commit_seconds_bucket{pool="good",le="0.1"}', values: 0+10x30 }
      - { series: 'gridloom_commit_seconds_bucket{pool="good",le="+Inf"}', values: 0+10x30 }
      - { series: 'gridloom_queue_jobs{queue="bad"}', values: 500x30 }
      - { series: 'gridloom_queue_jobs{queue="good"}', values: 3x30 }
      - { series: 'gridloom_webhooks_total{outcome="abandoned"}', values: 0x20 1x10 }
      - { series: 'gridloom_webhooks_total{outcome="retried"}', values: 0+1x30 }
    alert_rule_test:
      - { alertname: GridloomBacklogStalled, eval_time: 10m }
      - { alertname: GridloomWebhooksAbandoned, eval_time: 10m }
      - alertname: GridloomBacklogStalled
        eval_time: 25m
        exp_alerts:
          - exp_labels: &bad { severity: warning, pool: bad }
            exp_annotations: { summary: Tasks wait in pool bad and none runs. }
      - alertname: GridloomAttemptsFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: *bad
            exp_annotations: { summary: Over a quarter of the attempts in pool bad fail or are lost. }
      - alertname: GridloomEngineQuarantined
        eval_time: 25m
        exp_alerts:
          - { exp_labels: *bad, exp_annotations: { summary: An engine of pool bad is quarantined. } }
      - alertname: GridloomCommitsSlow
        eval_time: 25m
        exp_alerts:
          - { exp_labels: *bad, exp_annotations: { summary: Commits of pool bad take over half a second. } }
      - alertname: GridloomQueueBacklog
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: warning, queue: bad }
            exp_annotations: { summary: A broker is behind on its bad queue. }
      - alertname: GridloomWebhooksAbandoned
        eval_time: 25m
        exp_alerts:
          - { exp_labels: { severity: warning }, exp_annotations: { summary: A webhook was given up. } }

  - name: the stores fail, and a certificate is not renewed
    interval: 1m
    input_series:
      - { series: gridloom_queues_up, values: 1x5 0x200 }
      - { series: gridloom_database_disk_full, values: 0x5 1x200 }
      - { series: gridloom_certificate_expiry_timestamp_seconds, values: 608400x200 }
    alert_rule_test:
      - { alertname: GridloomQueuesDown, eval_time: 7m }
      - { alertname: GridloomDatabaseFull, eval_time: 5m }
      - { alertname: GridloomCertificateExpiring, eval_time: 110m }
      - alertname: GridloomQueuesDown
        eval_time: 9m
        exp_alerts:
          - { exp_labels: { severity: critical }, exp_annotations: { summary: A service cannot use the queues. } }
      - alertname: GridloomDatabaseFull
        eval_time: 7m
        exp_alerts:
          - { exp_labels: { severity: critical }, exp_annotations: { summary: The disk of Postgres is full. } }
      - alertname: GridloomCertificateExpiring
        eval_time: 130m
        exp_alerts:
          - { exp_labels: { severity: warning }, exp_annotations: { summary: A certificate expires within a week. } }
