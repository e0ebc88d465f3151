# The primary of each shard. After a failover, switch-primary.sh rewrites the line that ends with
# the shard's name. A key's place follows from the names in hash_key, so addresses may change.
#
# Envoy sends SCRIPT LOAD, KEYS and FLUSHALL to the first N places of its table, so each name is one
# that takes its shard's place: xxHash64 of the Nth name, modulo 65537, is N - 1. The next ones are
# shard-4-375304, shard-5-17222, shard-6-75933, shard-7-34058, shard-8-41084, shard-9-120709,
# shard-10-57717, shard-11-21614 and shard-12-2885.
resources:
  - "@type": type.googleapis.com/envoy.config.endpoint.v3.ClusterLoadAssignment
    cluster_name: shards
    # With Envoy's default, four healthy shards of five would count as all, and share the keys.
    policy: { overprovisioning_factor: 100 }
    endpoints:
      - lb_endpoints:
          - metadata: { filter_metadata: { envoy.lb: { hash_key: shard-1-169625 } } }
            endpoint:
              address:
                socket_address: { address: "172.30.65.11", port_value: 6379 } # shard-1
          - metadata: { filter_metadata: { envoy.lb: { hash_key: shard-2-23418 } } }
            endpoint:
              address:
                socket_address: { address: "172.30.65.21", port_value: 6379 } # shard-2
          - metadata: { filter_metadata: { envoy.lb: { hash_key: shard-3-10013 } } }
            endpoint:
              address:
                socket_address: { address: "172.30.65.31", port_value: 6379 } # shard-3
