# Prometheus rules for a job named flexadr. The thresholds are made up; start from them.
groups:
  - name: flexadr
    rules:
      - alert: VtnDown
        expr: up{job="flexadr"} == 0 or flexadr_workers_ready == 0
        for: 1m
      - alert: VtnDatabaseSlowOrDown
        expr: flexadr_database_up == 0
        for: 2m
      - alert: VtnCannotWrite
        expr: increase(flexadr_failed_writes_total[5m]) > 0
      - alert: VtnRunsNoJobs
        expr: sum(flexadr_workers_leading) == 0
        for: 2m
      - alert: VtnFailsRequests
        expr: sum(increase(flexadr_http_requests_total{outcome="failed"}[10m])) > 0
      - alert: VtnWorkersKeepEnding
        expr: increase(flexadr_worker_starts_total[15m]) > 2
      - alert: VtnOverloaded
        expr: flexadr_loop_lag_seconds > 1 or flexadr_connections / flexadr_connections_limit > 0.9
        for: 10m
      - alert: SitesOffline
        expr: max(flexadr_sites{state="offline"}) > 0.1 * max(sum by (instance) (flexadr_sites))
        for: 10m
      - alert: EventUnanswered
        expr: max(flexadr_attention{concern="unanswered"}) > 0
        for: 5m
      - alert: GridOperatorNotReached
        expr: max(flexadr_attention{concern="messages"}) > 0
      - alert: SettlementLate
        expr: max(flexadr_settlement_delay_seconds) > 3600
      - alert: CertificateEnds
        expr: flexadr_certificate_expiry_timestamp_seconds - time() < 21 * 86400
