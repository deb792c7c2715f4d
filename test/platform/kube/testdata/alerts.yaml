# For `promtool test rules`.
rule_files: [rules.yaml]
tests:
  # A ticket with 73 hours left loses one each minute, and the leader goes after 5 minutes.
  - interval: 1m
    input_series:
      - series: tilecast_stack_ticket_expiry_seconds{namespace="exposed",job="tilecast-metrics"}
        values: 262800-3600x80
      - series: tilecast_stack_leader{namespace="exposed",job="tilecast-metrics"}
        values: 1x5 0x75
      - series: tilecast_stack_leader{namespace="another",job="tilecast-metrics"}
        values: 1x80
    promql_expr_test:
      - {expr: "count by (alertname) (ALERTS)", eval_time: 0m, exp_samples: []}
      - expr: count by (alertname) (ALERTS)
        eval_time: 2m
        exp_samples: [{labels: '{alertname="TilecastTicketExpiring"}', value: 1}]
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 75m
        exp_samples:
          - {labels: '{alertname="TilecastTicketExpired"}', value: 1}
          - {labels: '{alertname="TilecastNoLeader"}', value: 1}
