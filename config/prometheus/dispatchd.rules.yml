# Critical: the plant is not being dispatched. Warning: it is, but not as well as it could be.
# docs/reference/alerts.md says what to do about each.
groups:
  - name: dispatchd
    rules:
      - alert: DispatchdDown
        expr: up{job="dispatchd"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.site }}: the daemon does not answer"

      - alert: DispatchdStalled
        expr: dispatchd_decision_age_seconds > dispatchd_interval_seconds + 120
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.site }}: a decision is overdue"

      # Between its restarts a crashing daemon may answer often enough never to count as down.
      - alert: DispatchdRestarting
        expr: changes(process_start_time_seconds{job="dispatchd"}[30m]) >= 3
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.site }}: the daemon keeps restarting"

      - alert: DispatchdNoBroker
        expr: dispatchd_broker_connected == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.site }}: no connection to the broker"

      # The counter catches a fallback that began and ended between two scrapes.
      - alert: DispatchdFallback
        expr: dispatchd_mode{mode="fallback"} == 1 or increase(dispatchd_decisions_total{mode="fallback"}[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.site }}: a solve failed, and the safe setpoints went out"

      - alert: DispatchdRival
        expr: dispatchd_rival_daemon == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.site }}: another daemon commands this site"

      - alert: DispatchdShedding
        expr: dispatchd_shed_watts > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.device }} is being shed"

      - alert: DispatchdTargetMissed
        expr: dispatchd_target_missed == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.device }} will miss its target"

      - alert: DispatchdOverrideMissed
        expr: dispatchd_overrides_missed > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: an override of {{ $labels.device }}.{{ $labels.field }} cannot be met"

      - alert: DispatchdDegraded
        expr: dispatchd_mode{mode="degraded"} == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: deciding on estimates or old slopes"

      - alert: DispatchdSignalMissing
        expr: dispatchd_signal_missing == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.signal }} is missing"

      - alert: DispatchdClockSkew
        expr: abs(dispatchd_clock_skew_seconds) > 120
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: the time stamps on {{ $labels.topic }} are off"

      # This and the next are measured once a decision, so on an hourly site they need two bad ones in a row.
      - alert: DispatchdBalanceResidual
        expr: abs(dispatchd_balance_residual_watts) > 0.1 * dispatchd_balance_throughput_watts + 100
        for: 90m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: the meters for {{ $labels.carrier }} do not add up"

      - alert: DispatchdSetpointNotFollowed
        expr: >-
          abs(dispatchd_setpoint_error_watts) > 0.1 * dispatchd_rating_watts
          unless on (job, instance) dispatchd_shadow == 1
        for: 90m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.device }} does not follow its setpoint"

      # A building's band is a few kelvin, and its gains are never known well.
      - alert: DispatchdTwinDrifting
        expr: >-
          abs(dispatchd_state_drift_ratio{field="energy_kwh"}) > 0.1
          or abs(dispatchd_state_drift_ratio{field="temperature_c"}) > 0.5
        for: 3h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.device }} does not behave as the site file says"

      - alert: DispatchdTrainingFailing
        expr: >-
          increase(dispatchd_trainings_total{result="failed"}[1h]) > 0
          unless ignoring (result) increase(dispatchd_trainings_total{result="done"}[1h]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: training fails"

      # Errors are rare events, so the window outlasts an hourly site's pause between two writes.
      # The second half catches an error at the start, which no scrape saw the counter rise for.
      - alert: DispatchdJournalErrors
        expr: >-
          increase(dispatchd_journal_errors_total[90m]) > 0
          or (dispatchd_journal_errors_total > 0 and time() - process_start_time_seconds < 90 * 60)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: the journal cannot be read or written"

      - alert: DispatchdPlanFallback
        expr: dispatchd_plan_fallback == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: the latest day-ahead plan is a fallback"

      - alert: DispatchdReloadFailed
        expr: dispatchd_reload_failed == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: the site file is wrong, and a restart would fail"

      - alert: DispatchdRejectedMessages
        expr: >-
          rate(dispatchd_rejected_messages_total[15m])
          > ignoring (reason) group_left 0.05 * rate(dispatchd_messages_total[15m])
        for: 20m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: over 5 % of messages are rejected as {{ $labels.reason }}"

      - alert: DispatchdSlowDecisions
        expr: histogram_quantile(0.9, rate(dispatchd_decision_seconds_bucket[3h])) > 2.5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: one decision in ten takes over 2.5 s"
