# A primary, two replicas and three Sentinels:
#   BLITZKV_PASSWORD=... docker compose -f docker/compose.sentinel.yaml up
# The addresses are fixed because the name of a stopped container no longer resolves, which stalls
# Sentinel just when it has to act.
name: blitzkv-sentinel

x-password: &password
  BLITZKV_PASSWORD: ${BLITZKV_PASSWORD:?choose a password for clients}

x-server: &server
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment: *password
  mem_limit: 256m
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 1m
  # No restart policy: a primary that is back before Sentinel notices would give its replicas the
  # older data of its last snapshot.

x-sentinel: &sentinel
  image: redis:7.0
  user: redis
  environment: *password
  cap_drop: [ALL]
  restart: unless-stopped
  command:
    - sh
    - -ec
    - |
      if [ ! -f /data/sentinel.conf ]; then
        cat /sentinel.conf - > /data/sentinel.conf <<END
      sentinel auth-pass blitzkv "$$BLITZKV_PASSWORD"
      requirepass "$$BLITZKV_PASSWORD"
      END
      fi
      exec redis-sentinel /data/sentinel.conf

# The image's default would evict, and a primary's evictions also delete the keys from its replicas.
services:
  server-1:
    <<: *server
    command: [--maxmemory-policy, noeviction, --masterauth, "${BLITZKV_PASSWORD}"]
    volumes: ["server-1:/data"]
    networks: { default: { ipv4_address: 172.30.63.11 } }
  server-2:
    <<: *server
    command: [--maxmemory-policy, noeviction, --masterauth, "${BLITZKV_PASSWORD}", --replicaof, 172.30.63.11, "6379"]
    volumes: ["server-2:/data"]
    networks: { default: { ipv4_address: 172.30.63.12 } }
  server-3:
    <<: *server
    command: [--maxmemory-policy, noeviction, --masterauth, "${BLITZKV_PASSWORD}", --replicaof, 172.30.63.11, "6379"]
    volumes: ["server-3:/data"]
    networks: { default: { ipv4_address: 172.30.63.13 } }
  sentinel-1:
    <<: *sentinel
    volumes: ["sentinel-1:/data", "./sentinel.conf:/sentinel.conf:ro"]
    networks: { default: { ipv4_address: 172.30.63.21 } }
  sentinel-2:
    <<: *sentinel
    volumes: ["sentinel-2:/data", "./sentinel.conf:/sentinel.conf:ro"]
    networks: { default: { ipv4_address: 172.30.63.22 } }
  sentinel-3:
    <<: *sentinel
    volumes: ["sentinel-3:/data", "./sentinel.conf:/sentinel.conf:ro"]
    networks: { default: { ipv4_address: 172.30.63.23 } }

networks:
  default:
    ipam:
      config: [{ subnet: 172.30.63.0/24, ip_range: 172.30.63.128/25 }]

volumes:
  server-1:
  server-2:
  server-3:
  sentinel-1:
  sentinel-2:
  sentinel-3:
