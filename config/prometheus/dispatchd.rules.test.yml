# Run with: promtool test rules dispatchd.rules.test.yml
# Samples are a minute apart. In each case site `a` has the fault, and the other sites come close to it.
rule_files: [dispatchd.rules.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - { series: 'up{site="a",job="dispatchd"}', values: 1 0 0 0 1 }
      - { series: 'up{site="b",job="dispatchd"}', values: 1 1 0 0 1 }
      - { series: 'up{site="c",job="node"}', values: 0x4 }
    alert_rule_test:
      - { alertname: DispatchdDown, eval_time: 2m }
      - alertname: DispatchdDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, site: a, job: dispatchd }
            exp_annotations: { summary: "a: the daemon does not answer" }
      - { alertname: DispatchdDown, eval_time: 4m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_decision_age_seconds{site="a"}', values: 0+60x19 0 }
      - { series: 'dispatchd_interval_seconds{site="a"}', values: 900x20 }
      - { series: 'dispatchd_decision_age_seconds{site="b"}', values: 0+60x20 }
      - { series: 'dispatchd_interval_seconds{site="b"}', values: 3600x20 }
    alert_rule_test:
      - { alertname: DispatchdStalled, eval_time: 18m }
      - alertname: DispatchdStalled
        eval_time: 19m
        exp_alerts:
          - exp_labels: { severity: critical, site: a }
            exp_annotations: { summary: "a: a decision is overdue" }
      - { alertname: DispatchdStalled, eval_time: 20m }

  - interval: 1m
    input_series:
      - { series: 'process_start_time_seconds{site="a",job="dispatchd"}', values: 0 60 120 180x40 }
      - { series: 'process_start_time_seconds{site="b",job="dispatchd"}', values: 0 60 120x40 }
    alert_rule_test:
      - { alertname: DispatchdRestarting, eval_time: 2m }
      - alertname: DispatchdRestarting
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, site: a, job: dispatchd }
            exp_annotations: { summary: "a: the daemon keeps restarting" }
      - { alertname: DispatchdRestarting, eval_time: 35m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_broker_connected{site="a"}', values: 1 0 0 0 1 }
      - { series: 'dispatchd_broker_connected{site="b"}', values: 0 1 0 0 1 }
    alert_rule_test:
      - { alertname: DispatchdNoBroker, eval_time: 2m }
      - alertname: DispatchdNoBroker
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, site: a }
            exp_annotations: { summary: "a: no connection to the broker" }
      - { alertname: DispatchdNoBroker, eval_time: 4m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_mode{site="a",mode="fallback"}', values: 0 1x59 0 }
      - { series: 'dispatchd_mode{site="b",mode="degraded"}', values: 1x61 }
    alert_rule_test:
      - { alertname: DispatchdFallback, eval_time: 0m }
      - alertname: DispatchdFallback
        eval_time: 50m
        exp_alerts:
          - exp_labels: { severity: critical, site: a, mode: fallback }
            exp_annotations: { summary: "a: a solve failed, and the safe setpoints went out" }
      - { alertname: DispatchdFallback, eval_time: 61m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_decisions_total{site="a",mode="fallback"}', values: 0 0 1x20 }
      - { series: 'dispatchd_decisions_total{site="b",mode="fallback"}', values: 7x22 }
      - { series: 'dispatchd_decisions_total{site="b",mode="optimal"}', values: 0+1x22 }
    alert_rule_test:
      - { alertname: DispatchdFallback, eval_time: 1m }
      - alertname: DispatchdFallback
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, site: a, mode: fallback }
            exp_annotations: { summary: "a: a solve failed, and the safe setpoints went out" }
      - { alertname: DispatchdFallback, eval_time: 18m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_rival_daemon{site="a"}', values: 0 1 1 1 0 }
      - { series: 'dispatchd_rival_daemon{site="b"}', values: 0 0 1 1 0 }
    alert_rule_test:
      - { alertname: DispatchdRival, eval_time: 2m }
      - alertname: DispatchdRival
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, site: a }
            exp_annotations: { summary: "a: another daemon commands this site" }
      - { alertname: DispatchdRival, eval_time: 4m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_shed_watts{site="a",device="hall"}', values: 0 500 0 }
      - { series: 'dispatchd_shed_watts{site="b",device="hall"}', values: 0x2 }
    alert_rule_test:
      - { alertname: DispatchdShedding, eval_time: 0m }
      - alertname: DispatchdShedding
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, site: a, device: hall }
            exp_annotations: { summary: "a: hall is being shed" }
      - { alertname: DispatchdShedding, eval_time: 2m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_target_missed{site="a",device="car"}', values: 0 1 0 }
      - { series: 'dispatchd_target_missed{site="b",device="car"}', values: 0x2 }
    alert_rule_test:
      - { alertname: DispatchdTargetMissed, eval_time: 0m }
      - alertname: DispatchdTargetMissed
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, site: a, device: car }
            exp_annotations: { summary: "a: car will miss its target" }
      - { alertname: DispatchdTargetMissed, eval_time: 2m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_overrides_missed{site="a",device="grid",field="power_kw"}', values: 0 1 2 0 }
      - { series: 'dispatchd_overrides_missed{site="b",device="grid",field="power_kw"}', values: 0 1 0 0 }
    alert_rule_test:
      - { alertname: DispatchdOverrideMissed, eval_time: 1m }
      - alertname: DispatchdOverrideMissed
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, site: a, device: grid, field: power_kw }
            exp_annotations: { summary: "a: an override of grid.power_kw cannot be met" }
      - { alertname: DispatchdOverrideMissed, eval_time: 3m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_mode{site="a",mode="degraded"}', values: 1x30 0 }
      - { series: 'dispatchd_mode{site="b",mode="degraded"}', values: 1x14 0 1x15 }
      - { series: 'dispatchd_mode{site="c",mode="optimal"}', values: 1x31 }
    alert_rule_test:
      - { alertname: DispatchdDegraded, eval_time: 29m }
      - alertname: DispatchdDegraded
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, site: a, mode: degraded }
            exp_annotations: { summary: "a: deciding on estimates or old slopes" }
      - { alertname: DispatchdDegraded, eval_time: 31m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_signal_missing{site="a",signal="load"}', values: 1x15 0 }
      - { series: 'dispatchd_signal_missing{site="b",signal="load"}', values: 0 0 1x13 0 }
    alert_rule_test:
      - { alertname: DispatchdSignalMissing, eval_time: 14m }
      - alertname: DispatchdSignalMissing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, site: a, signal: load }
            exp_annotations: { summary: "a: load is missing" }
      - { alertname: DispatchdSignalMissing, eval_time: 16m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_clock_skew_seconds{site="a",topic="meter"}', values: 1500x7 -1500x7 0 }
      - { series: 'dispatchd_clock_skew_seconds{site="b",topic="meter"}', values: 110x16 }
    alert_rule_test:
      - { alertname: DispatchdClockSkew, eval_time: 14m }
      - alertname: DispatchdClockSkew
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, site: a, topic: meter }
            exp_annotations: { summary: "a: the time stamps on meter are off" }
      - { alertname: DispatchdClockSkew, eval_time: 16m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_balance_residual_watts{site="a",carrier="heat"}', values: -20000x90 0 }
      - { series: 'dispatchd_balance_throughput_watts{site="a",carrier="heat"}', values: 100000x91 }
      - { series: 'dispatchd_balance_residual_watts{site="b",carrier="heat"}', values: 9000x91 }
      - { series: 'dispatchd_balance_throughput_watts{site="b",carrier="heat"}', values: 100000x91 }
      - { series: 'dispatchd_balance_residual_watts{site="c",carrier="heat"}', values: 50x91 }
      - { series: 'dispatchd_balance_throughput_watts{site="c",carrier="heat"}', values: 50x91 }
      - { series: 'dispatchd_balance_residual_watts{site="d",carrier="heat"}', values: 20000x59 NaN 20000x30 }
      - { series: 'dispatchd_balance_throughput_watts{site="d",carrier="heat"}', values: 100000x91 }
    alert_rule_test:
      - { alertname: DispatchdBalanceResidual, eval_time: 89m }
      - alertname: DispatchdBalanceResidual
        eval_time: 90m
        exp_alerts:
          - exp_labels: { severity: warning, site: a, carrier: heat }
            exp_annotations: { summary: "a: the meters for heat do not add up" }
      - { alertname: DispatchdBalanceResidual, eval_time: 91m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_setpoint_error_watts{site="a",instance="a",device="pump"}', values: -30000x90 0 }
      - { series: 'dispatchd_rating_watts{site="a",instance="a",device="pump"}', values: 200000x91 }
      - { series: 'dispatchd_shadow{site="a",instance="a"}', values: 0x91 }
      - { series: 'dispatchd_setpoint_error_watts{site="b",instance="b",device="pump"}', values: 19000x91 }
      - { series: 'dispatchd_rating_watts{site="b",instance="b",device="pump"}', values: 200000x91 }
      - { series: 'dispatchd_shadow{site="b",instance="b"}', values: 0x91 }
      - { series: 'dispatchd_setpoint_error_watts{site="c",instance="c",device="pump"}', values: 30000x91 }
      - { series: 'dispatchd_rating_watts{site="c",instance="c",device="pump"}', values: 200000x91 }
      - { series: 'dispatchd_shadow{site="c",instance="c"}', values: 1x91 }
    alert_rule_test:
      - { alertname: DispatchdSetpointNotFollowed, eval_time: 89m }
      - alertname: DispatchdSetpointNotFollowed
        eval_time: 90m
        exp_alerts:
          - exp_labels: { severity: warning, site: a, instance: a, device: pump }
            exp_annotations: { summary: "a: pump does not follow its setpoint" }
      - { alertname: DispatchdSetpointNotFollowed, eval_time: 91m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_state_drift_ratio{site="a",device="battery",field="energy_kwh"}', values: -0.11x180 0 }
      - { series: 'dispatchd_state_drift_ratio{site="a",device="tank",field="energy_kwh"}', values: 0.09x181 }
      - { series: 'dispatchd_state_drift_ratio{site="a",device="hall",field="temperature_c"}', values: 0.6x180 0 }
      - { series: 'dispatchd_state_drift_ratio{site="a",device="shed",field="temperature_c"}', values: 0.4x181 }
    alert_rule_test:
      - { alertname: DispatchdTwinDrifting, eval_time: 179m }
      - alertname: DispatchdTwinDrifting
        eval_time: 180m
        exp_alerts:
          - exp_labels: { severity: warning, site: a, device: battery, field: energy_kwh }
            exp_annotations: { summary: "a: battery does not behave as the site file says" }
          - exp_labels: { severity: warning, site: a, device: hall, field: temperature_c }
            exp_annotations: { summary: "a: hall does not behave as the site file says" }
      - { alertname: DispatchdTwinDrifting, eval_time: 181m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_trainings_total{site="a",result="failed"}', values: 0+6x20 }
      - { series: 'dispatchd_trainings_total{site="a",result="done"}', values: 3x14 4x5 }
      - { series: 'dispatchd_trainings_total{site="b",result="failed"}', values: 0 1x19 }
      - { series: 'dispatchd_trainings_total{site="b",result="done"}', values: 3 3 4x18 }
    alert_rule_test:
      - { alertname: DispatchdTrainingFailing, eval_time: 10m }
      - alertname: DispatchdTrainingFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, site: a, result: failed }
            exp_annotations: { summary: "a: training fails" }
      - { alertname: DispatchdTrainingFailing, eval_time: 15m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_journal_errors_total{site="a"}', values: 0 0 1x100 }
      - { series: 'dispatchd_journal_errors_total{site="b"}', values: 4x102 }
      - { series: 'process_start_time_seconds{site="b"}', values: -86400x102 }
    alert_rule_test:
      - { alertname: DispatchdJournalErrors, eval_time: 1m }
      - alertname: DispatchdJournalErrors
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, site: a }
            exp_annotations: { summary: "a: the journal cannot be read or written" }
      - { alertname: DispatchdJournalErrors, eval_time: 95m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_journal_errors_total{site="a"}', values: 1x100 }
      - { series: 'process_start_time_seconds{site="a"}', values: 0x100 }
      - { series: 'dispatchd_journal_errors_total{site="b"}', values: 0x100 }
      - { series: 'process_start_time_seconds{site="b"}', values: 0x100 }
    alert_rule_test:
      - alertname: DispatchdJournalErrors
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, site: a }
            exp_annotations: { summary: "a: the journal cannot be read or written" }
      - { alertname: DispatchdJournalErrors, eval_time: 95m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_reload_failed{site="a"}', values: 0 1 0 }
      - { series: 'dispatchd_reload_failed{site="b"}', values: 0 0 0 }
    alert_rule_test:
      - { alertname: DispatchdReloadFailed, eval_time: 0m }
      - alertname: DispatchdReloadFailed
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, site: a }
            exp_annotations: { summary: "a: the site file is wrong, and a restart would fail" }
      - { alertname: DispatchdReloadFailed, eval_time: 2m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_rejected_messages_total{site="a",reason="late"}', values: 0+10x25 250x20 }
      - { series: 'dispatchd_messages_total{site="a"}', values: 0+100x46 }
      - { series: 'dispatchd_rejected_messages_total{site="b",reason="late"}', values: 0+4x46 }
      - { series: 'dispatchd_messages_total{site="b"}', values: 0+100x46 }
      - { series: 'dispatchd_rejected_messages_total{site="c",reason="late"}', values: 0 100x45 }
      - { series: 'dispatchd_messages_total{site="c"}', values: 0+100x46 }
    alert_rule_test:
      - { alertname: DispatchdRejectedMessages, eval_time: 20m }
      - alertname: DispatchdRejectedMessages
        eval_time: 21m
        exp_alerts:
          - exp_labels: { severity: warning, site: a, reason: late }
            exp_annotations: { summary: "a: over 5 % of messages are rejected as late" }
      - { alertname: DispatchdRejectedMessages, eval_time: 45m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_decision_seconds_bucket{site="a",le="2.5"}', values: 0+16x20 340+20x39 }
      - { series: 'dispatchd_decision_seconds_bucket{site="a",le="5.0"}', values: 0+20x60 }
      - { series: 'dispatchd_decision_seconds_bucket{site="a",le="+Inf"}', values: 0+20x60 }
      - { series: 'dispatchd_decision_seconds_bucket{site="b",le="2.5"}', values: 0+19x60 }
      - { series: 'dispatchd_decision_seconds_bucket{site="b",le="5.0"}', values: 0+20x60 }
      - { series: 'dispatchd_decision_seconds_bucket{site="b",le="+Inf"}', values: 0+20x60 }
    alert_rule_test:
      - { alertname: DispatchdSlowDecisions, eval_time: 15m }
      - alertname: DispatchdSlowDecisions
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, site: a }
            exp_annotations: { summary: "a: one decision in ten takes over 2.5 s" }
      - { alertname: DispatchdSlowDecisions, eval_time: 60m }

  - interval: 1m
    input_series:
      - { series: 'dispatchd_plan_fallback{site="a"}', values: 0x4 1x4 0x4 }
    alert_rule_test:
      - { alertname: DispatchdPlanFallback, eval_time: 4m }
      - alertname: DispatchdPlanFallback
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, site: a }
            exp_annotations: { summary: "a: the latest day-ahead plan is a fallback" }
      - { alertname: DispatchdPlanFallback, eval_time: 12m }
