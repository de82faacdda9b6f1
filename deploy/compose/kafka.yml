# Kafka in place of RabbitMQ: docker compose -f docker-compose.yml -f deploy/compose/kafka.yml up

x-worker: &worker
  environment:
    VETRO_BROKER_URL: kafka://broker:9092

services:
  gateway: *worker
  console: *worker
  validate: *worker
  enrich: *worker
  transform: *worker
  route: *worker
  operate: *worker
  aggregate: *worker
  broker:
    image: apache/kafka:4.0.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://broker:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "9092"]

volumes:
  kafka:
