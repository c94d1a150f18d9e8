# Broker, database, dashboards and agent on one machine. docs/reference/deployment.md has the steps.
services:
  mosquitto:
    image: eclipse-mosquitto:2.0.21
    restart: unless-stopped
    command: [sh, /start.sh]
    environment:
      MQTT_AGENT_PASSWORD: ${MQTT_AGENT_PASSWORD:?set it in .env}
    ports:
      - ${MQTT_ADDRESS:-127.0.0.1}:1883:1883
    volumes:
      - mosquitto-passwords:/etc/mosquitto
      - mosquitto-queue:/mosquitto/data
      - ./compose/start-mosquitto.sh:/start.sh:ro
      - ./compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto/shm.conf:/etc/mosquitto/conf.d/shm.conf:ro
      - ./mosquitto/shm.acl:/mosquitto/config/shm.acl:ro
    logging: &logging
      driver: local

  influxdb:
    image: influxdb:2.7.11
    restart: unless-stopped
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: shm
      DOCKER_INFLUXDB_INIT_BUCKET: shm
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUX_ADMIN_PASSWORD:?set it in .env}
      INFLUX_AGENT_PASSWORD: ${INFLUX_AGENT_PASSWORD:?set it in .env}
      INFLUX_GRAFANA_PASSWORD: ${INFLUX_GRAFANA_PASSWORD:?set it in .env}
      INFLUXD_REPORTING_DISABLED: "true"
    ports:
      - 127.0.0.1:8086:8086
    volumes:
      - influxdb-data:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
      - ./compose/add-influx-users.sh:/docker-entrypoint-initdb.d/add-influx-users.sh:ro
    logging: *logging

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      INFLUX_URL: http://influxdb:8086
      INFLUX_GRAFANA_PASSWORD: ${INFLUX_GRAFANA_PASSWORD:?set it in .env}
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - grafana-data:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    logging: *logging

  # It waits for no health check: it reconnects by itself, and its outbox holds points until InfluxDB is up.
  agent:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    depends_on: [mosquitto]
    init: true
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    environment:
      SHM_MQTT__HOST: mosquitto
      SHM_MQTT__PORT: "1883"
      SHM_MQTT__USERNAME: shm-agent
      SHM_MQTT__PASSWORD: ${MQTT_AGENT_PASSWORD:?set it in .env}
      SHM_INFLUX__URL: http://influxdb:8086
      SHM_INFLUX__API: v1
      SHM_INFLUX__DATABASE: shm
      SHM_INFLUX__USERNAME: shm-agent
      SHM_INFLUX__PASSWORD: ${INFLUX_AGENT_PASSWORD:?set it in .env}
    tmpfs: [/tmp]
    volumes:
      - agent-state:/var/lib/shm-agent
      - agent-cache:/var/cache/shm-agent
      # The long form fails if the file is missing, where the short one would make a folder of that name.
      - {type: bind, source: ./agent.toml, target: /etc/shm-agent/agent.toml, read_only: true}
    logging: *logging

volumes:
  agent-cache:
  agent-state:
  grafana-data:
  influxdb-config:
  influxdb-data:
  mosquitto-passwords:
  mosquitto-queue:
