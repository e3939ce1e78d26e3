# These watch the service from outside, so they still fire when it cannot send alerts of its own.
# They expect the scrape job to be named "fixings".
groups:
  - name: fixings
    rules:
      - alert: FixingsNoLeader
        expr: absent(fixings_leader == 1)
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No daemon leads, so nothing is fetched, released or delivered."}
      - alert: FixingsDaemonDown
        expr: up{job="fixings"} == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The daemon on {{ $labels.instance }} does not answer."}
      - alert: FixingsUnwell
        expr: fixings_well == 0 or fixings_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The daemon on {{ $labels.instance }} cannot do its work or reach its store."}
      - alert: FixingsPriceOverdue
        expr: max by (contract) (fixings_cutoff_timestamp_seconds < time() and fixings_price_released == 0)
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.contract }} is past its cut-off with no price that clearing may use."}
      - alert: FixingsDeliveryStuck
        expr: max by (way) (fixings_delivery_waiting_events) > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Events wait for the {{ $labels.way }}."}
      - alert: FixingsCriticalAlertOpen
        expr: max(fixings_alerts_open{severity="critical"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "A critical alert is open; see `fixings alerts`."}
      - alert: FixingsAlertsNotSent
        expr: max(fixings_alert_notices_unsent) > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Alerts are not reaching a channel; try `fixings alerts --test`."}
