# Adds the accounts of permissions.conf to docker-compose.yml. Set the four passwords, and then:
#
#   docker compose -f docker-compose.yml -f deploy/compose.permissions.yml up

x-nats: &nats
  command: ["-c", "/etc/nats/nats-with-permissions.conf"]
  environment:
    WORKER_PASSWORD: "'${WORKER_PASSWORD:?}'"
    PUBLISHER_PASSWORD: "'${PUBLISHER_PASSWORD:?}'"
    SUBSCRIBER_PASSWORD: "'${SUBSCRIBER_PASSWORD:?}'"
    OPERATOR_PASSWORD: "'${OPERATOR_PASSWORD:?}'"
  volumes:
    - ./deploy/permissions.conf:/etc/nats/permissions.conf:ro
    - ./deploy/nats-with-permissions.conf:/etc/nats/nats-with-permissions.conf:ro

x-worker: &worker
  environment:
    TWIGWATCH_NATS: nats://worker:${WORKER_PASSWORD:?}@nats1:4222,nats://nats2:4222,nats://nats3:4222

services:
  nats1: *nats
  nats2: *nats
  nats3: *nats
  worker1: *worker
  worker2: *worker
