groups:
  - name: tilecast
    rules:
      - alert: TilecastNoLeader
        expr: absent(tilecast_stack_leader{EDGE} == 1)
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "No stack leads, so no hazard can be reported."}
      - alert: TilecastServiceDown
        expr: up{EDGE} == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.pod }} does not answer."}
      - alert: TilecastReportsFailing
        expr: sum by (namespace, job) (increase(tilecast_v2xapp_requests_total{EDGE,code="503"}[1m])) > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Sensors' reports get 503. The V2X app's /readyz says why."}
      - alert: TilecastStoreFailing
        expr: increase(tilecast_stack_store_errors_total{EDGE}[1m]) > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.pod }} cannot store events."}
      - alert: TilecastWarningsLate
        expr: histogram_quantile(0.99, sum by (namespace, job, le) (rate(tilecast_broker_report_to_delivery_seconds_bucket{EDGE}[5m]))) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "More than one warning in a hundred takes over 100 ms to leave the broker."}
      - alert: TilecastWarningsDropped
        expr: increase(tilecast_broker_dropped_total{EDGE,reason=~"max_events|invalid_geocast|expired"}[5m]) > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.pod }} drops warnings: {{ $labels.reason }}."}
      - alert: TilecastVehiclesRefused
        expr: increase(tilecast_broker_refused_total{EDGE,reason="max_connections"}[5m]) > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.pod }} is full. Add brokers, or raise max-connections."}
      - alert: TilecastSlowVehicles
        expr: |
          sum by (namespace, job) (increase(tilecast_broker_disconnected_total{EDGE,reason=~"slow_.*"}[10m]))
            > 10 + 0.01 * sum by (namespace, job) (tilecast_broker_clients{EDGE})
        labels: {severity: warning}
        annotations: {summary: "Over 1% of the vehicles were disconnected as too slow. Check the mobile network."}
      - alert: TilecastRadioDown
        expr: tilecast_stack_radio_up{EDGE} == 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "The radio of {{ $labels.pod }} has failed. The pod's Events say why."}
      - alert: TilecastTicketExpiring
        expr: 0 < tilecast_stack_ticket_expiry_seconds{EDGE} < TICKET_HOURS * 3600
        labels: {severity: warning}
        annotations: {summary: "The last ticket expires in {{ $value | humanizeDuration }}. Add a new one to the Secret."}
      - alert: TilecastTicketExpired
        expr: tilecast_stack_ticket_expiry_seconds{EDGE} <= 0
        labels: {severity: critical}
        annotations: {summary: "No ticket is valid, so no warning is sent. Add a new one to the Secret."}
      - alert: TilecastInterchangeDown
        expr: tilecast_stack_interchange_connected{EDGE} == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "No warnings are exchanged with other operators."}
      - alert: TilecastSensorSilent
        expr: tilecast_sensor_last_frame_age_seconds{EDGE} > 30
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.pod }} gets no frames, so it warns of nothing."}
      - alert: TilecastSensorMisplaced
        expr: tilecast_sensor_misplaced{EDGE} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Most vehicles at {{ $labels.pod }} are off its lanes or against them. Check its origin and rotation."}
      - alert: TilecastFeedDown
        expr: tilecast_feed_up{EDGE} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.pod }} is not in step with its feed, so its warnings will end."}
