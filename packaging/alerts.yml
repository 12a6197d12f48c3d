# Example Prometheus rules for vpnrr. They expect a scrape job named "vpnrr"; see docs/monitoring.md.
groups:
  - name: vpnrr
    rules:
      - alert: VpnrrDown
        expr: up{job="vpnrr"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The reflector {{ $labels.instance }} does not answer"

      - alert: VpnrrNeighborDown
        expr: vpnrr_neighbor_up == 0 and vpnrr_neighbor_enabled == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.neighbor }} is down"
          action: "Read its last error: vpnrr show neighbors {{ $labels.neighbor }}"

      - alert: VpnrrNeighborFlapping
        expr: increase(vpnrr_neighbor_established_transitions_total[15m]) > 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.neighbor }} keeps reconnecting"
          action: "Read its last error: vpnrr show neighbors {{ $labels.neighbor }}"

      - alert: VpnrrNoFamily
        expr: vpnrr_neighbor_families == 0 and vpnrr_neighbor_up == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.neighbor }} is up, but has no family with routes in common with us"
          action: "See what it offers: vpnrr show neighbors {{ $labels.neighbor }}"

      - alert: VpnrrBfdDown
        expr: vpnrr_neighbor_bfd_up == 0 and vpnrr_neighbor_up == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.neighbor }} is up without BFD, so only its hold timer would find a failure"
          action: "See why: vpnrr show bfd {{ $labels.neighbor }}"

      - alert: VpnrrNeighborLagging
        expr: vpnrr_neighbor_backlog_paths > 0 or vpnrr_neighbor_queued_bytes > 65536
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.neighbor }} reads too slowly, so its routes are out of date"

      - alert: VpnrrNearRouteLimit
        expr: vpnrr_neighbor_received_paths > 0.9 * vpnrr_neighbor_max_paths
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.neighbor }} is above 90 % of max-routes in {{ $labels.family }}"

      - alert: VpnrrNearMemoryLimit
        expr: vpnrr_neighbor_memory_bytes > 0.9 * vpnrr_neighbor_max_memory_bytes
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.neighbor }} is above 90 % of max-memory"

      - alert: VpnrrLimitPassed
        expr: vpnrr_neighbor_alarms > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.neighbor }} has passed a limit, so routes may be missing"
          action: "See which: vpnrr show alarms {{ $labels.neighbor }}"

      - alert: VpnrrBadUpdates
        expr: increase(vpnrr_neighbor_bad_updates_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.neighbor }} sends malformed UPDATEs ({{ $labels.action }})"
          action: "The log names the attribute"

      - alert: VpnrrRoutesLost
        expr: vpnrr_routes < 0.8 * vpnrr_routes offset 15m
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "More than a fifth of the {{ $labels.family }} routes have gone"

      - alert: VpnrrShardSaturated
        expr: rate(vpnrr_shard_busy_seconds_total[5m]) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Shard {{ $labels.shard }} has no time to spare"
          action: "Look for one large RD in it: vpnrr show rds"

      - alert: VpnrrIoThreadSaturated
        expr: rate(vpnrr_io_busy_seconds_total[5m]) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "I/O thread {{ $labels.thread }} has no time to spare"
          action: "Raise io-threads"
