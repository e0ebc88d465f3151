# Prometheus alert rules for BlitzKV's /metrics. List this file under rule_files.
groups:
  - name: blitzkv
    rules:
      # A cache is meant to evict. There, raise the 0 to a rate that would be unusual.
      - alert: BlitzKVEvicting
        expr: rate(blitzkv_evicted_keys_total[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps evicting keys. Raise maxmemory."

      - alert: BlitzKVSaveFailing
        expr: blitzkv_save_failing == 1 or blitzkv_aof_failing == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot write its data files. Its log says why."

      - alert: BlitzKVReplicaLinkDown
        expr: blitzkv_primary_link_down == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} is not following its primary."

      - record: blitzkv:compression_factor
        expr: >
          sum without (db, keyspace) (blitzkv_keyspace_raw_bytes)
          / sum without (db, keyspace) (blitzkv_keyspace_stored_bytes + blitzkv_keyspace_model_bytes)

      # A server with under 16 MiB of values need not train, so its factor says nothing.
      - alert: BlitzKVSavingFell
        expr: >
          blitzkv:compression_factor < 0.7 * quantile_over_time(0.9, blitzkv:compression_factor[1d])
          and sum without (db, keyspace) (blitzkv_keyspace_raw_bytes) > 16 * 2^20
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} saves much less than earlier. Its status page says where."
