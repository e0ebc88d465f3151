# Spreads keys over the primaries in shards.yaml. Clients and servers share BLITZKV_PASSWORD.
node: { id: blitzkv, cluster: blitzkv }

# It has no password, and can stop Envoy.
admin:
  address: { socket_address: { address: 127.0.0.1, port_value: 9901 } }

static_resources:
  # A listener speaks one version of the protocol, and refuses the other.
  listeners:
    - name: resp3
      address: { socket_address: { address: 0.0.0.0, port_value: 6379 } }
      filter_chains:
        - filters:
            - name: envoy.filters.network.redis_proxy
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.redis_proxy.v3.RedisProxy
                stat_prefix: resp3
                protocol_version: RESP3
                downstream_auth_passwords: [&password { environment_variable: BLITZKV_PASSWORD }]
                prefix_routes: &routes { catch_all_route: { cluster: shards } }
                settings: &settings
                  op_timeout: 5s
                  # Keys with the same text in braces share a shard.
                  enable_hashtagging: true
                # Further commands whose first argument is their only key.
                custom_commands: &more
                  [delifeq, expiretime, hgetdel, hgetex, hsetex, pexpiretime, xsetid]
                # Envoy would accept these and get them wrong, so they are errors. SELECT would
                # switch the database of other clients, WATCH would never abort a transaction, SCAN
                # would give one cursor to all shards, and the rest would go to any shard.
                faults: &refused
                  - fault_type: ERROR
                    fault_enabled: { default_value: { numerator: 100, denominator: HUNDRED } }
                    commands: [select, watch, scan, bitop, zdiff, zinter, zunion]
    - name: resp2
      address: { socket_address: { address: 0.0.0.0, port_value: 6380 } }
      filter_chains:
        - filters:
            - name: envoy.filters.network.redis_proxy
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.redis_proxy.v3.RedisProxy
                stat_prefix: resp2
                protocol_version: RESP2
                downstream_auth_passwords: [*password]
                prefix_routes: *routes
                settings: *settings
                custom_commands: *more
                faults: *refused

  clusters:
    - name: shards
      type: EDS
      # Read again whenever a new file is moved to this name.
      eds_cluster_config:
        eds_config: { path_config_source: { path: /shards/shards.yaml } }
      connect_timeout: 1s
      # The names in shards.yaml are chosen for this policy.
      lb_policy: MAGLEV
      # Below this share of healthy shards, Envoy routes as if all were healthy. Otherwise the keys
      # of a failed shard would go to the others, and be out of reach once it is back.
      common_lb_config: { healthy_panic_threshold: { value: 100 } }
      # A primary that has been replaced must be dropped even if it still answers.
      ignore_health_on_host_removal: true
      health_checks:
        - interval: 1s
          no_traffic_interval: 1s
          timeout: 5s
          unhealthy_threshold: 2
          healthy_threshold: 1
          custom_health_check:
            name: envoy.health_checkers.redis
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.health_checkers.redis.v3.Redis
      typed_extension_protocol_options:
        envoy.filters.network.redis_proxy:
          "@type": type.googleapis.com/envoy.extensions.filters.network.redis_proxy.v3.RedisProtocolOptions
          auth_password: *password
