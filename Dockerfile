ARG RUST_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${RUST_IMAGE} AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked && mkdir /data

FROM ${RUNTIME_IMAGE}
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/release/twigwatch /usr/local/bin/
COPY --from=build --chown=65532:65532 /data /data
USER 65532:65532
# Beyond loopback the service needs TWIGWATCH_TOKENS, or else TWIGWATCH_ALLOW_ANONYMOUS=true.
ENV TWIGWATCH_LISTEN=0.0.0.0:7410 TWIGWATCH_DATA=/data
EXPOSE 7410
HEALTHCHECK --interval=5s --timeout=3s --start-period=60s CMD ["/usr/local/bin/twigwatch", "ready"]
ENTRYPOINT ["/usr/local/bin/twigwatch"]
CMD ["serve"]
