# Servers for development, on the ports where Behest looks by default. Only this machine can reach them.
#   docker compose up -d --wait             Kafka and Redis
#   docker compose up -d --wait postgres    PostgreSQL, for events, projections, queries and ctx.tx
#   docker compose --profile postgres down --volumes    stops them all, and deletes their data
services:
  kafka:
    image: apache/kafka:4.4.0
    ports:
      - 127.0.0.1:${KAFKA_PORT:-9092}:19092
    environment:
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_NODE_ID: 1
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      # Programs on this machine use HOST. A container that you add here uses INTERNAL, at kafka:9092.
      KAFKA_LISTENERS: HOST://:19092,INTERNAL://:9092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:${KAFKA_PORT:-9092},INTERNAL://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      # As in production, so that a misspelt topic is an error.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-cluster.sh, cluster-id, --bootstrap-server, "127.0.0.1:9092"]
      interval: 5s
      timeout: 20s
      retries: 24

  redis:
    image: redis:7
    # Behest needs a Redis that keeps what it is given.
    command: redis-server --appendonly yes --maxmemory-policy noeviction
    ports:
      - 127.0.0.1:${REDIS_PORT:-6379}:6379
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 1s
      timeout: 3s
      retries: 60

  # DATABASE_URL=postgres://postgres:postgres@localhost:5432/postgres
  postgres:
    image: postgres:17
    profiles: [postgres]
    ports:
      - 127.0.0.1:${POSTGRES_PORT:-5432}:5432
    environment:
      POSTGRES_PASSWORD: postgres
    healthcheck:
      # Over TCP: while the image sets itself up, a server that is about to stop answers on the Unix socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 1s
      timeout: 3s
      retries: 60
