# The servers of `npm run stack` where a Docker engine runs. The settings match those in scripts/stack/.
services:
  kafka:
    image: apache/kafka:4.4.0
    ports:
      - 127.0.0.1:${BEHEST_KAFKA_PORT:-19092}:19092
    environment:
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_NODE_ID: 1
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      # The published port does not exist inside the container, so the broker and the health check use INTERNAL.
      KAFKA_LISTENERS: HOST://:19092,INTERNAL://127.0.0.1:9092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:${BEHEST_KAFKA_PORT:-19092},INTERNAL://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS: 1000
      KAFKA_BROKER_SESSION_TIMEOUT_MS: 3000
      KAFKA_BROKER_HEARTBEAT_INTERVAL_MS: 500
      KAFKA_LOG_CLEANER_DEDUPE_BUFFER_SIZE: 16777216
      KAFKA_HEAP_OPTS: -Xms256m -Xmx768m
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-cluster.sh, cluster-id, --bootstrap-server, "127.0.0.1:9092"]
      interval: 5s
      timeout: 20s
      retries: 24

  redis:
    image: redis:7.0
    command: >-
      redis-server --appendonly yes --appendfsync ${BEHEST_APPENDFSYNC:-everysec}
      --maxmemory-policy noeviction --save ""
    ports:
      - 127.0.0.1:${BEHEST_REDIS_PORT:-16379}:6379
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 1s
      timeout: 3s
      retries: 60

  postgres:
    image: postgres:15
    command: postgres -c max_connections=300
    ports:
      - 127.0.0.1:${BEHEST_POSTGRES_PORT:-15432}:5432
    environment:
      POSTGRES_USER: behest
      POSTGRES_PASSWORD: behest
      POSTGRES_DB: postgres
      POSTGRES_INITDB_ARGS: --encoding=UTF8 --locale=C
    healthcheck:
      # Over TCP: while the image sets itself up, a server that is about to stop answers on the Unix socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, behest, --dbname, postgres]
      interval: 1s
      timeout: 3s
      retries: 60
