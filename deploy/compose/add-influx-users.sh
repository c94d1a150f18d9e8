#!/bin/bash
# InfluxDB's image runs this once. It opens the bucket to InfluxQL, with one user who may only write and
# one who may only read. Unlike tokens, these can be given passwords that the other containers already know.
set -e
bucket=$DOCKER_INFLUXDB_INIT_BUCKET_ID
influx v1 dbrp create --bucket-id "$bucket" --db shm --rp autogen --default
influx v1 auth create --username shm-agent --password "$INFLUX_AGENT_PASSWORD" --write-bucket "$bucket"
influx v1 auth create --username grafana --password "$INFLUX_GRAFANA_PASSWORD" --read-bucket "$bucket"
