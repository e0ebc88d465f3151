# Build from the repository's root: docker build -f docker/Dockerfile -t blitzkv .

# With --target redis it is the image that stands in for `redis`.

# Any glibc-based image with Rust and a C compiler will do.
ARG BUILDER=rust:1.95-slim

FROM ${BUILDER} AS build
WORKDIR /source
COPY . .
RUN CARGO_PROFILE_RELEASE_STRIP=symbols cargo build --release --locked --bin blitzkv

RUN sh docker/redis/install.sh /stand-in target/release/blitzkv /usr/bin

# The default image holds the server and the few libraries that it loads: no shell, no packages.
RUN mkdir -p /image/usr/bin /image/etc /image/usr/share/doc/blitzkv /volume/data \
 && cp target/release/blitzkv /image/usr/bin/ \
 && cp --parents --dereference $(ldd target/release/blitzkv | grep -o '/[^ ]*') /image \
 && cp LICENSE-* /image/usr/share/doc/blitzkv/ \
 && cp docker/defaults.conf /image/etc/blitzkv-defaults.conf \
 && echo 'blitzkv:x:999:999::/data:/sbin/nologin' > /image/etc/passwd \
 && echo 'blitzkv:x:999:' > /image/etc/group

# Its glibc must be no older than the builder's.
FROM debian:13-slim AS redis
RUN groupadd --system --gid 999 redis \
 && useradd --system --uid 999 --gid 999 --home-dir /data redis \
 && install -d -o redis -g redis /data \
 && apt-get update \
 && apt-get install --yes --no-install-recommends redis-tools \
 && rm -r /var/lib/apt/lists/*
COPY --from=build /stand-in /usr/local
COPY LICENSE-* /usr/local/share/doc/blitzkv/
ENV BLITZKV_DEFAULTS=/usr/local/etc/blitzkv-defaults.conf
WORKDIR /data
VOLUME /data
EXPOSE 6379
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["redis-server"]

FROM scratch
COPY --from=build /image /
COPY --from=build --chown=999:999 /volume /
ENV PATH=/usr/bin BLITZKV_DEFAULTS=/etc/blitzkv-defaults.conf
USER 999:999
WORKDIR /data
VOLUME /data
EXPOSE 6379
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["blitzkv", "health", "--pid", "1"]
ENTRYPOINT ["blitzkv"]
