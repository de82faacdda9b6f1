# The order pipeline on RabbitMQ, with its traces and metrics. See docs/deploy.md.
# Its passwords suit one machine: every port is published on loopback only.

x-settings: &settings
  VETRO_BROKER_URL: amqp://vetro:vetro@broker:5672
  DATABASE_URL: postgres://vetro:vetro@postgres:5432/vetro
  REDIS_URL: redis://redis:6379
  VETRO_METRICS: public
  OTEL_EXPORTER_OTLP_ENDPOINT: http://collector:4318
  OTEL_TRACES_SAMPLER: parentbased_traceidratio
  OTEL_TRACES_SAMPLER_ARG: ${TRACE_RATIO:-1}
  LOG_LEVEL: ${LOG_LEVEL:-info}

x-worker: &worker
  build:
    context: .
    dockerfile: deploy/Dockerfile
  environment: *settings
  restart: unless-stopped
  stop_grace_period: 45s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  depends_on:
    broker: { condition: service_healthy }
    postgres: { condition: service_healthy }
    redis: { condition: service_healthy }

x-often: &often
  interval: 5s
  timeout: 10s
  retries: 24

services:
  gateway:
    <<: *worker
    command: [run, --stages, gateway]
    environment:
      <<: *settings
      VETRO_API_TOKEN: ${VETRO_API_TOKEN:-local-api-token}
    ports: ["127.0.0.1:3000:3000"]
  console:
    <<: *worker
    command: [run, --stages, console]
    environment:
      <<: *settings
      VETRO_ADMIN_TOKEN: ${VETRO_ADMIN_TOKEN:-local-admin-token}
      VETRO_TRACE_URL: http://localhost:16686/trace/{traceId}
    ports: ["127.0.0.1:3001:3000"]
  validate:
    <<: *worker
    command: [run, --stages, validate, --sample]
  enrich:
    <<: *worker
    command: [run, --stages, enrich]
  transform:
    <<: *worker
    command: [run, --stages, transform]
  route:
    <<: *worker
    command: [run, --stages, route]
  operate:
    <<: *worker
    command: [run, --stages, operate]
  aggregate:
    <<: *worker
    command: [run, --stages, aggregate]

  broker:
    image: rabbitmq:4.1-management-alpine
    # RabbitMQ files its data under the host's name.
    hostname: broker
    restart: unless-stopped
    environment:
      RABBITMQ_DEFAULT_USER: vetro
      RABBITMQ_DEFAULT_PASS: vetro
    ports: ["127.0.0.1:15672:15672"]
    volumes: ["rabbitmq:/var/lib/rabbitmq"]
    healthcheck:
      <<: *often
      # RabbitMQ's own tools, run as root during the first start, would make a cookie that the server cannot read.
      test: [CMD, nc, -z, 127.0.0.1, "5672"]
  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    # Each worker may hold ten.
    command: [postgres, -c, max_connections=300]
    environment:
      POSTGRES_USER: vetro
      POSTGRES_PASSWORD: vetro
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *often
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, vetro]
  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    volumes: ["redis:/data"]
    healthcheck:
      <<: *often
      test: [CMD, redis-cli, ping]

  # Its image has no program that could run a health check. No worker waits for it.
  collector:
    image: otel/opentelemetry-collector:0.120.0
    restart: unless-stopped
    command: [--config=/etc/collector.yml]
    volumes: ["./deploy/collector/collector.yml:/etc/collector.yml:ro"]
    depends_on: [jaeger]
  jaeger:
    image: jaegertracing/all-in-one:1.67.0
    restart: unless-stopped
    environment:
      MEMORY_MAX_TRACES: "50000"
      COLLECTOR_OTLP_GRPC_HOST_PORT: 0.0.0.0:4317
    ports: ["127.0.0.1:16686:16686"]
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:14269/"]
  prometheus:
    image: prom/prometheus:v3.2.1
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
  grafana:
    image: grafana/grafana:11.5.2
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/vetro.json
    ports: ["127.0.0.1:3002:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  rabbitmq:
  postgres:
  redis:
  prometheus:
  grafana:
