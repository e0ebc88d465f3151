# Spreads keys over three servers. The password is added at start, as `redis_auth`.
blitzkv:
  listen: 0.0.0.0:6379
  redis: true
  hash: murmur
  distribution: ketama
  # Keys with the same text in braces share a server.
  hash_tag: "{}"
  # Ejecting a server would send its keys elsewhere, and bring stale values back with it.
  auto_eject_hosts: false
  timeout: 30000
  # address:port:weight name. A key's place follows from the names, so addresses may change.
  servers:
    - 172.30.64.11:6379:1 shard-1
    - 172.30.64.12:6379:1 shard-2
    - 172.30.64.13:6379:1 shard-3
