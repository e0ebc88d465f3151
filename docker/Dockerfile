# Build from the repository's root: docker build -f docker/Dockerfile -t blitzkv .

# Any glibc-based image with Rust and a C compiler will do.
ARG BUILDER=rust:1.95-slim

FROM ${BUILDER} AS build
WORKDIR /source
COPY . .
RUN CARGO_PROFILE_RELEASE_STRIP=symbols cargo build --release --locked --bin blitzkv

# The final image holds the server and the few libraries that it loads: no shell, no packages.
RUN mkdir -p /image/usr/bin /image/etc /image/usr/share/doc/blitzkv /volume/data \
 && cp target/release/blitzkv /image/usr/bin/ \
 && cp --parents --dereference $(ldd target/release/blitzkv | grep -o '/[^ ]*') /image \
 && cp LICENSE-* /image/usr/share/doc/blitzkv/ \
 && cp docker/defaults.conf /image/etc/blitzkv-defaults.conf \
 && echo 'blitzkv:x:999:999::/data:/sbin/nologin' > /image/etc/passwd \
 && echo 'blitzkv:x:999:' > /image/etc/group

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
