# docker compose up --build                 every stage in a container of its own, on RabbitMQ
# docker compose up -d postgres rabbitmq    only the servers, for workers on this machine
# docker compose up -d postgres kafka       the same with Kafka
# The passwords suit one machine: every port is published on loopback only.

x-worker: &worker
  build: .
  restart: unless-stopped
  stop_grace_period: 45s
  depends_on: [postgres, rabbitmq]
  environment:
    DATABASE_URL: postgres://vetro:vetro@postgres:5432/vetro
    VETRO_BROKER_URL: amqp://vetro:vetro@rabbitmq:5672
    VETRO_API_TOKEN: ${VETRO_API_TOKEN:-local-api-token}
    VETRO_ADMIN_TOKEN: ${VETRO_ADMIN_TOKEN:-local-admin-token}

services:
  gateway:
    <<: *worker
    command: [--stages, "gateway,console"]
    ports: ["127.0.0.1:3000:3000"]
  validate:
    <<: *worker
    command: [--stages, validate]
  enrich:
    <<: *worker
    command: [--stages, enrich]
  transform:
    <<: *worker
    command: [--stages, transform]
  operate:
    <<: *worker
    command: [--stages, operate]

  postgres:
    image: postgres:17-alpine
    environment:
      POSTGRES_USER: vetro
      POSTGRES_PASSWORD: vetro
    ports: ["127.0.0.1:5432:5432"]
    volumes: ["postgres:/var/lib/postgresql/data"]
  rabbitmq:
    image: rabbitmq:4.1-alpine
    # RabbitMQ files its data under the host's name.
    hostname: rabbitmq
    environment:
      RABBITMQ_DEFAULT_USER: vetro
      RABBITMQ_DEFAULT_PASS: vetro
    ports: ["127.0.0.1:5672:5672"]
    volumes: ["rabbitmq:/var/lib/rabbitmq"]
  kafka:
    image: apache/kafka:4.0.0
    profiles: [kafka]
    ports: ["127.0.0.1:9092:9092"]

volumes:
  postgres:
  rabbitmq:
