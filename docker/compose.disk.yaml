# 20 GB of compressed keys behind 256 MB of memory:
# BLITZKV_PASSWORD=... docker compose -f docker/compose.disk.yaml up
services:
  blitzkv:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: blitzkv
    command: ["--blitz-disk-size", "20gb", "--maxmemory-policy", "noeviction"]
    environment:
      BLITZKV_PASSWORD: ${BLITZKV_PASSWORD:?choose a password for clients}
    ports:
      - 127.0.0.1:6379:6379
    volumes:
      - data:/data
    mem_limit: 256m
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Time for the snapshot that is saved on the way down.
    stop_grace_period: 30m
    restart: unless-stopped

volumes:
  data:
