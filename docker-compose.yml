# One Kafka node and one worker, for a trial. Every port is published on loopback alone.
#   docker compose up                        Kafka at 127.0.0.1:9092, the dashboard at http://127.0.0.1:8080
#   docker compose --profile monitoring up   also Prometheus on port 9090, and Grafana on port 3300
#   docker compose --profile growthbook up   also the GrowthBook connector; docs/growthbook.md has its variables
#   docker compose --profile notify up       also `layerfdr notify`; docs/notify.md has its variables
name: layerfdr

services:
  kafka:
    # Kafka cannot go back a version: for a volume that layerfdr 0.1.0's file made, set KAFKA_VERSION=4.3.2.
    image: apache/kafka:${KAFKA_VERSION:-4.2.2}
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,CONTROLLER://:9093,INTERNAL://:9094
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:9094
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTROLLER:PLAINTEXT,INTERNAL:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9094", --list]
      interval: 15s
      timeout: 15s
      start_period: 60s

  worker:
    build: {context: ., dockerfile: deploy/Dockerfile}
    image: layerfdr:0.3.0
    command: [worker]
    depends_on:
      kafka: {condition: service_healthy}
    restart: on-failure
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["worker:/var/lib/layerfdr"]
    environment:
      LAYERFDR_BOOTSTRAP: kafka:9094
      # Set LAYERFDR_HTTP_TOKEN instead before you publish the port any wider.
      LAYERFDR_HTTP_PUBLIC: "true"
      # Turns on HTTP intake, if it is set where Compose runs.
      LAYERFDR_HTTP_WRITE_TOKEN:

  # The services below name no image, since two builds of one tag would collide. They share the worker's layers.
  notify:
    profiles: [notify]
    build: {context: ., dockerfile: deploy/Dockerfile}
    command: [notify]
    depends_on:
      kafka: {condition: service_healthy}
    restart: on-failure:3
    environment:
      LAYERFDR_BOOTSTRAP: kafka:9094
      # These come from where Compose runs. It needs at least one destination.
      LAYERFDR_CHAT_URL:
      LAYERFDR_WEBHOOK_URL:
      LAYERFDR_WEBHOOK_SECRET:
      LAYERFDR_DATABASE_URL:
      LAYERFDR_NOTIFY_TABLE:
      LAYERFDR_NOTIFY_ONLY:
      LAYERFDR_NOTIFY_DISCOVERIES:
      LAYERFDR_DASHBOARD_URL:

  # Not `growthbook`, which is the usual name of GrowthBook's own host.
  growthbook-connector:
    profiles: [growthbook]
    build: {context: ., dockerfile: deploy/Dockerfile}
    command: [growthbook]
    depends_on:
      kafka: {condition: service_healthy}
    restart: on-failure:3
    # The image's check asks a worker's HTTP server, and the connector has none.
    healthcheck: {disable: true}
    environment:
      LAYERFDR_BOOTSTRAP: kafka:9094
      # These come from where Compose runs.
      LAYERFDR_GROWTHBOOK_URL:
      LAYERFDR_GROWTHBOOK_KEY:
      LAYERFDR_GROWTHBOOK_SINCE:
      LAYERFDR_GROWTHBOOK_PLANNED_DAYS:
      # These are optional. The last names a file, which you must mount.
      LAYERFDR_GROWTHBOOK_VERDICTS:
      LAYERFDR_GROWTHBOOK_SEQUENTIAL:
      LAYERFDR_GROWTHBOOK_LEARN_FROM_HISTORY:
      LAYERFDR_GROWTHBOOK_METRICS:

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro"]

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3300:3000"] # GrowthBook's app has port 3000
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/layerfdr.yml:ro
      - ./deploy/grafana/provider.yml:/etc/grafana/provisioning/dashboards/layerfdr.yml:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/layerfdr.json:ro
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/layerfdr.json

volumes:
  kafka:
  worker:
