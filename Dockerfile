FROM rust:1.95-slim-bookworm AS build
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        build-essential libclang-dev libssl-dev pkg-config python3 zlib1g-dev \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /freshet
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/freshet/target \
    cargo install --locked --path crates/cli --root /out \
    && strip /out/bin/freshet \
    && python3 packaging/licenses/licenses.py /out/THIRD-PARTY-LICENSES.txt

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates libssl3 libstdc++6 zlib1g \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 freshet \
    && useradd --uid 10001 --gid freshet --home-dir /var/lib/freshet --no-log-init freshet \
    && install -d -o freshet -g freshet /var/lib/freshet
COPY --from=build /out/bin/freshet /usr/local/bin/
COPY --from=build /freshet/LICENSE /out/THIRD-PARTY-LICENSES.txt /usr/share/doc/freshet/

# Listening beyond loopback, the server starts only if FRESHET_PASSWORD is set.
ENV FRESHET_DATA=/var/lib/freshet/data FRESHET_LISTEN=0.0.0.0:5544 FRESHET_HTTP=0.0.0.0:5545
USER 10001:10001
WORKDIR /var/lib/freshet
VOLUME /var/lib/freshet
EXPOSE 5544 5545
ENTRYPOINT ["freshet"]
CMD ["serve"]
