rule_files: [../../../deploy/monitoring/prometheus-rules.yaml]
evaluation_interval: 15s
tests:
  - interval: 15s
    input_series:
      - {series: 'up{job="trunkgate", instance="a"}', values: 1x8 0x20}
      - {series: 'trunkgate_active{job="trunkgate", instance="a"}', values: 1x8 stale}
      - {series: 'up{job="trunkgate", instance="b"}', values: 1x30}
      - {series: 'trunkgate_active{job="trunkgate", instance="b"}', values: 0x30}
      - {series: 'trunkgate_alarms{job="trunkgate", instance="b", kind="core_down", severity="critical"}', values: 0x8 1x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: TrunkgateNoActiveBox, exp_alerts: []}
      - {eval_time: 1m, alertname: TrunkgateAlarm, exp_alerts: []}
      - eval_time: 4m
        alertname: TrunkgateNoActiveBox
        exp_alerts:
          - exp_labels: {job: trunkgate, severity: critical}
            exp_annotations: {summary: "No box of trunkgate is active, or none can be scraped."}
      - eval_time: 4m
        alertname: TrunkgateAlarm
        exp_alerts:
          - exp_labels: {job: trunkgate, kind: core_down, severity: critical}
            exp_annotations: {summary: "core_down stands on trunkgate; `trunkgate alarm list` says what to do."}
