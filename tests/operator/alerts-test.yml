# For `promtool test rules`. Each fault has a healthy twin, labelled "good", that must raise nothing.
rule_files: [../../packaging/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="vpnrr",case="bad"}', values: 0x30 }
      - { series: 'up{job="vpnrr",case="good"}', values: 1x30 }
      - { series: 'vpnrr_neighbor_up{case="bad"}', values: 0x30 }
      - { series: 'vpnrr_neighbor_enabled{case="bad"}', values: 1x30 }
      - { series: 'vpnrr_neighbor_up{case="good"}', values: 0x30 }
      - { series: 'vpnrr_neighbor_enabled{case="good"}', values: 0x30 }
      - { series: 'vpnrr_neighbor_established_transitions_total{case="bad"}', values: 0+1x30 }
      - { series: 'vpnrr_neighbor_established_transitions_total{case="good"}', values: 1x20 2x9 }
      - { series: 'vpnrr_neighbor_up{case="bad",neighbor="with BFD"}', values: 1x30 }
      - { series: 'vpnrr_neighbor_bfd_up{case="bad",neighbor="with BFD"}', values: 0x30 }
      - { series: 'vpnrr_neighbor_bfd_up{case="good"}', values: 0x30 }
      - { series: 'vpnrr_neighbor_backlog_paths{case="bad"}', values: 9x30 }
      - { series: 'vpnrr_neighbor_backlog_paths{case="good"}', values: 0x26 9x3 }
      - { series: 'vpnrr_neighbor_received_paths{case="bad"}', values: 95x30 }
      - { series: 'vpnrr_neighbor_max_paths{case="bad"}', values: 100x30 }
      - { series: 'vpnrr_neighbor_received_paths{case="good"}', values: 85x30 }
      - { series: 'vpnrr_neighbor_max_paths{case="good"}', values: 100x30 }
      - { series: 'vpnrr_neighbor_memory_bytes{case="bad"}', values: 95x30 }
      - { series: 'vpnrr_neighbor_max_memory_bytes{case="bad"}', values: 100x30 }
      - { series: 'vpnrr_neighbor_memory_bytes{case="good"}', values: 85x30 }
      - { series: 'vpnrr_neighbor_max_memory_bytes{case="good"}', values: 100x30 }
      - { series: 'vpnrr_neighbor_alarms{case="bad"}', values: 1x30 }
      - { series: 'vpnrr_neighbor_alarms{case="good"}', values: 0x30 }
      - { series: 'vpnrr_neighbor_bad_updates_total{case="bad"}', values: 0x25 1x4 }
      - { series: 'vpnrr_neighbor_bad_updates_total{case="good"}', values: 0x5 1x24 }
      - { series: 'vpnrr_routes{case="bad"}', values: 100x20 70x9 }
      - { series: 'vpnrr_routes{case="good"}', values: 100x20 90x9 }
      - { series: 'vpnrr_shard_busy_seconds_total{case="bad"}', values: 0+59x30 }
      - { series: 'vpnrr_shard_busy_seconds_total{case="good"}', values: 0+30x30 }
      - { series: 'vpnrr_io_busy_seconds_total{case="bad"}', values: 0+59x30 }
      - { series: 'vpnrr_io_busy_seconds_total{case="good"}', values: 0+30x30 }
    promql_expr_test:
      - expr: count by (case) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{ labels: '{case="bad"}', value: 12 }]
