# The chart narrows each `release` matcher to its own release.
groups:
  - name: gridloom
    rules:
      - alert: GridloomNoScheduler
        expr: absent(gridloom_leader{release=~".*"})
        for: 2m
        labels: { severity: critical }
        annotations: { summary: No broker schedules any pool. }
      - alert: GridloomPoolUnscheduled
        expr: max by (pool) (max_over_time(gridloom_leader{release=~".*"}[1h])) unless max by (pool) (gridloom_leader{release=~".*"})
        for: 2m
        labels: { severity: critical }
        annotations: { summary: 'No broker schedules pool {{ $labels.pool }}.' }
      - alert: GridloomBacklogStalled
        expr: max by (pool) (gridloom_tasks_waiting{release=~".*"} - gridloom_tasks_held{release=~".*"}) > 0 and max by (pool) (gridloom_tasks_running{release=~".*"}) == 0
        for: 15m
        labels: { severity: warning }
        annotations: { summary: 'Tasks wait in pool {{ $labels.pool }} and none runs.' }
      - alert: GridloomAttemptsFailing
        expr: >-
          sum by (pool) (rate(gridloom_attempts_ended_total{release=~".*",outcome=~"failed|setup-failed|lost"}[10m]))
          / sum by (pool) (rate(gridloom_attempts_ended_total{release=~".*"}[10m])) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations: { summary: 'Over a quarter of the attempts in pool {{ $labels.pool }} fail or are lost.' }
      - alert: GridloomEngineQuarantined
        expr: max by (pool) (gridloom_engines{release=~".*",state="quarantined"}) > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: 'An engine of pool {{ $labels.pool }} is quarantined.' }
      - alert: GridloomCommitsSlow
        expr: histogram_quantile(0.9, sum by (pool, le) (rate(gridloom_commit_seconds_bucket{release=~".*"}[5m]))) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations: { summary: 'Commits of pool {{ $labels.pool }} take over half a second.' }
      - alert: GridloomQueueBacklog
        expr: max by (queue) (gridloom_queue_jobs{release=~".*"}) > 100
        for: 5m
        labels: { severity: warning }
        annotations: { summary: 'A broker is behind on its {{ $labels.queue }} queue.' }
      - alert: GridloomWebhooksAbandoned
        expr: sum(increase(gridloom_webhooks_total{release=~".*",outcome="abandoned"}[1h])) > 0
        labels: { severity: warning }
        annotations: { summary: A webhook was given up. }
      - alert: GridloomQueuesDown
        expr: min(gridloom_queues_up{release=~".*"}) == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: A service cannot use the queues. }
      - alert: GridloomDatabaseFull
        expr: max(gridloom_database_disk_full{release=~".*"}) > 0
        labels: { severity: critical }
        annotations: { summary: The disk of Postgres is full. }
      - alert: GridloomCertificateExpiring
        expr: min(gridloom_certificate_expiry_timestamp_seconds{release=~".*"}) - time() < 7 * 86400
        for: 1h
        labels: { severity: warning }
        annotations: { summary: A certificate expires within a week. }
