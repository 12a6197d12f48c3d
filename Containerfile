# The image of vpnrr. See docs/containers.md.

FROM rust:1.95-slim-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo install --locked --path . --root /usr/local

FROM debian:bookworm-slim
COPY --from=build /usr/local/bin/vpnrr /usr/bin/vpnrr
# The capability lets the user vpnrr bind port 179, also on the host's network.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libcap2-bin \
    && rm -rf /var/lib/apt/lists/* \
    && setcap cap_net_bind_service=ep /usr/bin/vpnrr \
    && useradd --system --uid 179 --user-group --home-dir /run/vpnrr vpnrr \
    && install -d -o vpnrr -g vpnrr -m 750 /run/vpnrr \
    && install -d /etc/vpnrr
USER 179
WORKDIR /run/vpnrr
EXPOSE 179
ENTRYPOINT ["/usr/bin/vpnrr"]
CMD ["run"]
