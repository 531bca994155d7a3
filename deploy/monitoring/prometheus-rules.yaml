# Give each pair a job of its own whose name begins with trunkgate, and scrape all its members.
groups:
  - name: trunkgate
    rules:
      - alert: TrunkgateNoActiveBox
        expr: count by (job) (up{job=~"trunkgate.*"}) unless sum by (job) (trunkgate_active) > 0
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "No box of {{ $labels.job }} is active, or none can be scraped."}
      - alert: TrunkgateTwoActiveBoxes
        expr: sum by (job) (trunkgate_active) > 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Both boxes of {{ $labels.job }} are active. Turn one off, and mend the cluster network."}
      - alert: TrunkgateMemberDown
        expr: up{job=~"trunkgate.*"} == 0
        for: 1m
        labels: {severity: major}
        annotations: {summary: "{{ $labels.instance }} cannot be scraped."}
      # The gateway's own alarms, with their own severity. Every member shows the same list.
      - alert: TrunkgateAlarm
        expr: max by (job, kind, severity) (trunkgate_alarms) > 0
        annotations: {summary: "{{ $labels.kind }} stands on {{ $labels.job }}; `trunkgate alarm list` says what to do."}
      # The low-altitude standard's 7.2 c and f allow 300 ms from end to end, 95 times in 100.
      - alert: TrunkgateSlowCallSetup
        expr: histogram_quantile(0.95, sum by (job, le) (rate(trunkgate_call_setup_seconds_bucket[5m]))) > 0.3
        for: 5m
        labels: {severity: major}
        annotations: {summary: "Calls take over 300 ms to set up. Trace one to see whether the wait is for its home."}
      - alert: TrunkgateSlowFloorGrant
        expr: histogram_quantile(0.95, sum by (job, le) (rate(trunkgate_floor_grant_seconds_bucket[5m]))) > 0.3
        for: 5m
        labels: {severity: major}
        annotations: {summary: "The floor takes over 300 ms to be granted. Trace a call to see whether the wait is for its home."}
      - alert: TrunkgateInternalFault
        expr: increase(trunkgate_control_panics_total[15m]) + increase(trunkgate_media_panics_total[15m]) > 0
        labels: {severity: minor}
        annotations: {summary: "{{ $labels.instance }} has survived an internal fault. Please report it, with the log."}
