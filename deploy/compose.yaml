# Redis, a Ray head, two workers and Prometheus, on a network that reaches nothing outside; and Grafana.
# See docs/deployment.md.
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

  # The dashboard listens on the head's loopback, so Prometheus shares the head's network.
  prometheus:
    image: prom/prometheus:v3.5.0
    network_mode: service:head
    volumes: [./prometheus.yml:/etc/prometheus/prometheus.yml:ro]

  grafana:
    image: grafana/grafana:12.1.0
    networks: [default, browser]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${EVENFLOW_SECRET}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
    volumes:
      - ./grafana/datasources.yaml:/etc/grafana/provisioning/datasources/evenflow.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/evenflow.yaml:ro
      - ./grafana/evenflow.json:/dashboards/evenflow.json:ro

networks:
  default:
    internal: true
  browser: # A port cannot be published from an internal network.
