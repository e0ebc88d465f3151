# Three shards behind Envoy, each a primary and a replica, and three Sentinels:
#   BLITZKV_PASSWORD=... docker compose -f docker/compose.envoy.yaml up
# Clients connect to port 6379 with RESP3, or to 6380 with RESP2.
# The addresses are fixed because Sentinel and Envoy's list of shards both go by address.
name: blitzkv-envoy

x-password: &password
  BLITZKV_PASSWORD: ${BLITZKV_PASSWORD:?choose a password for clients}

x-prepared: &prepared
  prepare: { condition: service_completed_successfully }

x-server: &server
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment: *password
  command: [/data/server.conf, --masterauth, "${BLITZKV_PASSWORD}"]
  depends_on: *prepared
  mem_limit: 256m
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 1m
  # No restart policy: a primary that is back before Sentinel notices may have less than its replica.

x-sentinel: &sentinel
  image: redis:7.0
  user: redis
  command: [redis-sentinel, /data/sentinel.conf]
  depends_on: *prepared
  cap_drop: [ALL]
  restart: unless-stopped

services:
  # Puts a first copy of each file that is rewritten later into its volume.
  prepare:
    image: redis:7.0
    environment: *password
    entrypoint: [sh, /config/prepare.sh, /volumes]
    network_mode: none
    volumes:
      - ./envoy:/config:ro
      - shards:/volumes/shards
      - server-1a:/volumes/server-1a
      - server-1b:/volumes/server-1b
      - server-2a:/volumes/server-2a
      - server-2b:/volumes/server-2b
      - server-3a:/volumes/server-3a
      - server-3b:/volumes/server-3b
      - sentinel-1:/volumes/sentinel-1
      - sentinel-2:/volumes/sentinel-2
      - sentinel-3:/volumes/sentinel-3
  envoy:
    image: envoyproxy/envoy:v1.40.2
    user: nobody
    environment: *password
    entrypoint: [envoy, --config-path, /config/envoy.yaml, --disable-hot-restart]
    depends_on: *prepared
    volumes: ["./envoy:/config:ro", "shards:/shards:ro"]
    ports: ["127.0.0.1:6379:6379", "127.0.0.1:6380:6380"]
    cap_drop: [ALL]
    restart: unless-stopped
  server-1a:
    <<: *server
    volumes: ["server-1a:/data"]
    networks: { default: { ipv4_address: 172.30.65.11 } }
  server-1b:
    <<: *server
    volumes: ["server-1b:/data"]
    networks: { default: { ipv4_address: 172.30.65.12 } }
  server-2a:
    <<: *server
    volumes: ["server-2a:/data"]
    networks: { default: { ipv4_address: 172.30.65.21 } }
  server-2b:
    <<: *server
    volumes: ["server-2b:/data"]
    networks: { default: { ipv4_address: 172.30.65.22 } }
  server-3a:
    <<: *server
    volumes: ["server-3a:/data"]
    networks: { default: { ipv4_address: 172.30.65.31 } }
  server-3b:
    <<: *server
    volumes: ["server-3b:/data"]
    networks: { default: { ipv4_address: 172.30.65.32 } }
  sentinel-1:
    <<: *sentinel
    volumes: ["sentinel-1:/data", "shards:/shards", "./envoy:/config:ro"]
    networks: { default: { ipv4_address: 172.30.65.101 } }
  sentinel-2:
    <<: *sentinel
    volumes: ["sentinel-2:/data", "shards:/shards", "./envoy:/config:ro"]
    networks: { default: { ipv4_address: 172.30.65.102 } }
  sentinel-3:
    <<: *sentinel
    volumes: ["sentinel-3:/data", "shards:/shards", "./envoy:/config:ro"]
    networks: { default: { ipv4_address: 172.30.65.103 } }

networks:
  default:
    ipam:
      config: [{ subnet: 172.30.65.0/24, ip_range: 172.30.65.128/25 }]

volumes:
  shards:
  server-1a:
  server-1b:
  server-2a:
  server-2b:
  server-3a:
  server-3b:
  sentinel-1:
  sentinel-2:
  sentinel-3:
