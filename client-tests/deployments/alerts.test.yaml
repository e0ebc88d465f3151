# For `promtool test rules`: each alert fires when it should, and neither sooner nor elsewhere.
rule_files: [../../docker/alerts.yaml]
evaluation_interval: 1m
tests:
  - name: evictions that last, and a burst
    interval: 1m
    input_series:
      - { series: 'blitzkv_evicted_keys_total{instance="full"}', values: 0+50x20 }
      - { series: 'blitzkv_evicted_keys_total{instance="burst"}', values: 0x9 900x10 }
    alert_rule_test:
      - { eval_time: 5m, alertname: BlitzKVEvicting, exp_alerts: [] }
      - eval_time: 12m
        alertname: BlitzKVEvicting
        exp_alerts:
          - exp_labels: { instance: full, severity: warning }
            exp_annotations:
              summary: full keeps evicting keys. Raise maxmemory.

  - name: a snapshot or a log that fails
    interval: 1m
    input_series:
      - { series: 'blitzkv_save_failing{instance="snapshot"}', values: 1x5 }
      - { series: 'blitzkv_aof_failing{instance="snapshot"}', values: 0x5 }
      - { series: 'blitzkv_save_failing{instance="log"}', values: 0x5 }
      - { series: 'blitzkv_aof_failing{instance="log"}', values: 1x5 }
      - { series: 'blitzkv_save_failing{instance="mended"}', values: 1 0x4 }
      - { series: 'blitzkv_aof_failing{instance="mended"}', values: 0x5 }
    alert_rule_test:
      - { eval_time: 1m, alertname: BlitzKVSaveFailing, exp_alerts: [] }
      - eval_time: 3m
        alertname: BlitzKVSaveFailing
        exp_alerts:
          - exp_labels: { instance: snapshot, severity: critical }
            exp_annotations:
              summary: snapshot cannot write its data files. Its log says why.
          - exp_labels: { instance: log, severity: critical }
            exp_annotations:
              summary: log cannot write its data files. Its log says why.

  - name: a link that stays down, and one that is back
    interval: 1m
    input_series:
      - { series: 'blitzkv_primary_link_down{instance="cut"}', values: 1x9 }
      - { series: 'blitzkv_primary_link_down{instance="back"}', values: 1x3 0x5 }
    alert_rule_test:
      - { eval_time: 3m, alertname: BlitzKVReplicaLinkDown, exp_alerts: [] }
      - eval_time: 6m
        alertname: BlitzKVReplicaLinkDown
        exp_alerts:
          - exp_labels: { instance: cut, severity: critical }
            exp_annotations:
              summary: cut is not following its primary.

  - name: a saving that halves, one that dips, and one of little data
    interval: 1m
    input_series:
      - { series: 'blitzkv_keyspace_raw_bytes{instance="halved",db="0",keyspace="a"}', values: 1e8x90 }
      - { series: 'blitzkv_keyspace_stored_bytes{instance="halved",db="0",keyspace="a"}', values: 1e7x90 }
      - { series: 'blitzkv_keyspace_model_bytes{instance="halved",db="0",keyspace="a"}', values: 0x90 }
      - { series: 'blitzkv_keyspace_raw_bytes{instance="halved",db="0",keyspace="b"}', values: 0x29 2e7x60 }
      - { series: 'blitzkv_keyspace_stored_bytes{instance="halved",db="0",keyspace="b"}', values: 0x29 1e7x60 }
      - { series: 'blitzkv_keyspace_model_bytes{instance="halved",db="0",keyspace="b"}', values: 0x29 4e6x60 }
      - { series: 'blitzkv_keyspace_raw_bytes{instance="dipped",db="0",keyspace="a"}', values: 1e8x90 }
      - { series: 'blitzkv_keyspace_stored_bytes{instance="dipped",db="0",keyspace="a"}', values: 1e7x29 12e6x60 }
      - { series: 'blitzkv_keyspace_model_bytes{instance="dipped",db="0",keyspace="a"}', values: 0x90 }
      - { series: 'blitzkv_keyspace_raw_bytes{instance="small",db="0",keyspace="a"}', values: 1e6x90 }
      - { series: 'blitzkv_keyspace_stored_bytes{instance="small",db="0",keyspace="a"}', values: 1e5x29 1e6x60 }
      - { series: 'blitzkv_keyspace_model_bytes{instance="small",db="0",keyspace="a"}', values: 0x90 }
    alert_rule_test:
      - { eval_time: 55m, alertname: BlitzKVSavingFell, exp_alerts: [] }
      - eval_time: 65m
        alertname: BlitzKVSavingFell
        exp_alerts:
          - exp_labels: { instance: halved, severity: warning }
            exp_annotations:
              summary: halved saves much less than earlier. Its status page says where.
