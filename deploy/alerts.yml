groups:
  - name: waku-bridge
    rules:
      - alert: WakuBridgeDown
        expr: up{job="waku-bridge"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer. The last line of its log names the cause"
      - alert: WakuBridgeNotReady
        expr: waku_bridge_ready == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has a side without a recipient, has a wrong clock, or cannot archive. /ready says which"
      - alert: WakuBridgeLosesMessages
        expr: increase(waku_bridge_dropped{type=~"outbox_full|too_old"}[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} drops messages ({{ $labels.type }}). Restore the other side, or raise the outbox's limits"
      - alert: WakuBridgeOutboxFilling
        expr: waku_bridge_outbox_bytes / waku_bridge_outbox_limit_bytes > 0.5 or waku_bridge_outbox_oldest_seconds > 300
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Messages wait at {{ $labels.instance }}. Check its peers, --publish-rate and its CPU"
      - alert: WakuBridgeNotCatchingUp
        expr: waku_bridge_catch_up_behind_seconds > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has not read what it missed ({{ $labels.type }}). The status page says why"
      - alert: WakuBridgeMessagesTooLarge
        expr: increase(waku_bridge_dropped{type=~"too_large|too_costly"}[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Some messages cannot cross {{ $labels.instance }} ({{ $labels.type }})"
      - alert: WakuBridgeSealingSlow
        expr: histogram_quantile(0.9, rate(waku_bridge_sealing_seconds_bucket[5m])) > 2.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Sealing is slow at {{ $labels.instance }}. Add cores, or lower --seal-pow or --bridge-ttl on all bridges"
      - alert: WakuBridgeClockSkew
        expr: rate(waku_bridge_envelopes_refused_total{type=~"from_future|expired"}[10m]) > ignoring(type) group_left rate(waku_bridge_envelopes_total{type="accepted"}[10m])
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refuses most envelopes for their time. Check its clock"
