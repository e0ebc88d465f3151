# Three servers behind twemproxy, which clients reach on port 6379:
#   BLITZKV_PASSWORD=... docker compose -f docker/compose.proxy.yaml up
# The addresses are fixed because twemproxy looks a name up only once.
name: blitzkv-proxy

x-password: &password
  BLITZKV_PASSWORD: ${BLITZKV_PASSWORD:?choose a password for clients}

x-shard: &shard
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment: *password
  # twemproxy takes an out-of-memory error for a failed server, so a full shard evicts instead.
  command: [--maxmemory-policy, allkeys-lru]
  mem_limit: 256m
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 1m
  restart: unless-stopped

services:
  proxy:
    build:
      dockerfile_inline: |
        FROM debian:12-slim
        RUN apt-get update && apt-get install --yes --no-install-recommends nutcracker
    user: nobody
    environment: *password
    volumes: ["./twemproxy.yaml:/twemproxy.yaml:ro"]
    ports: ["127.0.0.1:6379:6379"]
    cap_drop: [ALL]
    init: true
    restart: unless-stopped
    depends_on: [shard-1, shard-2, shard-3]
    command:
      - sh
      - -ec
      - |
        cat /twemproxy.yaml - > /tmp/twemproxy.yaml <<END
          redis_auth: "$$BLITZKV_PASSWORD"
        END
        exec /usr/sbin/nutcracker --conf-file /tmp/twemproxy.yaml --output /dev/stderr \
          --stats-addr 127.0.0.1
  shard-1:
    <<: *shard
    volumes: ["shard-1:/data"]
    networks: { default: { ipv4_address: 172.30.64.11 } }
  shard-2:
    <<: *shard
    volumes: ["shard-2:/data"]
    networks: { default: { ipv4_address: 172.30.64.12 } }
  shard-3:
    <<: *shard
    volumes: ["shard-3:/data"]
    networks: { default: { ipv4_address: 172.30.64.13 } }

networks:
  default:
    ipam:
      config: [{ subnet: 172.30.64.0/24, ip_range: 172.30.64.128/25 }]

volumes:
  shard-1:
  shard-2:
  shard-3:
