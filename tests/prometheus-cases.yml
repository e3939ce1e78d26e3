rule_files: [../deploy/prometheus-rules.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'fixings_leader{instance="a"}', values: "1 1 1 0 0 0"}
      - {series: 'fixings_leader{instance="b"}', values: "0 0 0 0 0 0"}
      - {series: 'fixings_cutoff_timestamp_seconds{contract="SUGR-3.24"}', values: "150x5"}
      - {series: 'fixings_price_released{contract="SUGR-3.24"}', values: "0x5"}
      - {series: 'fixings_cutoff_timestamp_seconds{contract="RGBI-3.24"}', values: "150x5"}
      - {series: 'fixings_price_released{contract="RGBI-3.24"}', values: "1x5"}
    alert_rule_test:
      - {eval_time: 2m, alertname: FixingsNoLeader, exp_alerts: []}
      - {eval_time: 2m, alertname: FixingsPriceOverdue, exp_alerts: []}
      - eval_time: 5m
        alertname: FixingsNoLeader
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No daemon leads, so nothing is fetched, released or delivered."}
      - eval_time: 5m
        alertname: FixingsPriceOverdue
        exp_alerts:
          - exp_labels: {severity: critical, contract: SUGR-3.24}
            exp_annotations: {summary: "SUGR-3.24 is past its cut-off with no price that clearing may use."}
