# A cache in 256 MB: BLITZKV_PASSWORD=... docker compose -f docker/compose.yaml up
services:
  blitzkv:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: blitzkv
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
    stop_grace_period: 1m
    restart: unless-stopped

volumes:
  data:
