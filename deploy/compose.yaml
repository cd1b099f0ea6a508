# Redis, a Ray head and two workers, on a network that reaches nothing outside. See docs/deployment.md.
name: evenflow

x-node: &node
  image: evenflow
  init: true
  shm_size: 256mb
  environment:
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN: ${EVENFLOW_SECRET:?set it to a random string of letters and digits}
    EVENFLOW_REDIS: redis://:${EVENFLOW_SECRET}@redis:6379

services:
  redis:
    image: redis:7
    command: [redis-server, --save, "", --requirepass, "${EVENFLOW_SECRET}"]
    restart: unless-stopped

  head:
    <<: *node
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: ray start --block --head --port=6380 --include-dashboard=false --object-store-memory=100000000
    depends_on: [redis]
    healthcheck:
      test: [CMD, ray, health-check, "--address=127.0.0.1:6380"]
      interval: 10s
      retries: 12

  worker:
    <<: *node
    pull_policy: never
    command: ray start --block --address=head:6380 --object-store-memory=100000000
    depends_on:
      head: { condition: service_healthy }
    restart: unless-stopped
    deploy: { replicas: 2 }

networks:
  default:
    internal: true
