# Three NATS servers and two workers: `docker compose up`. Every port is published on loopback only.

x-nats: &nats
  image: ${NATS_IMAGE:-nats:2.15.1}
  command: ["-c", "/etc/nats/nats.conf"]
  restart: unless-stopped

x-worker: &worker
  build:
    context: .
    args:
      RUST_IMAGE: ${RUST_IMAGE:-rust:1.95-bookworm}
      RUNTIME_IMAGE: ${RUNTIME_IMAGE:-debian:bookworm-slim}
  environment:
    TWIGWATCH_NATS: nats://nats1:4222,nats://nats2:4222,nats://nats3:4222
    TWIGWATCH_REPLICAS: "3"
    TWIGWATCH_ALLOW_ANONYMOUS: "true"
    TWIGWATCH_ALLOW_HOST: worker1,worker2
  depends_on: [nats1, nats2, nats3]
  restart: unless-stopped
  stop_grace_period: 30s

services:
  nats1:
    <<: *nats
    environment: { SERVER_NAME: nats1 }
    volumes: ["./deploy/nats.conf:/etc/nats/nats.conf:ro", "nats1:/data"]
    ports: ["127.0.0.1:${NATS1_PORT:-4222}:4222"]
  nats2:
    <<: *nats
    environment: { SERVER_NAME: nats2 }
    volumes: ["./deploy/nats.conf:/etc/nats/nats.conf:ro", "nats2:/data"]
    ports: ["127.0.0.1:${NATS2_PORT:-4223}:4222"]
  nats3:
    <<: *nats
    environment: { SERVER_NAME: nats3 }
    volumes: ["./deploy/nats.conf:/etc/nats/nats.conf:ro", "nats3:/data"]
    ports: ["127.0.0.1:${NATS3_PORT:-4224}:4222"]
  worker1:
    <<: *worker
    ports: ["127.0.0.1:${WORKER1_PORT:-7410}:7410"]
  worker2:
    <<: *worker
    ports: ["127.0.0.1:${WORKER2_PORT:-7411}:7410"]

volumes:
  nats1:
  nats2:
  nats3:
