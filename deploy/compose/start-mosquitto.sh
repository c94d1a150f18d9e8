#!/bin/sh
# Sets the agent's password, keeps those of the sensors, and starts the broker.
set -eu
umask 077
cd /etc/mosquitto
touch shm.passwords
mosquitto_passwd -b shm.passwords shm-agent "$MQTT_AGENT_PASSWORD"
# A copy, since Mosquitto wants to own the file.
cp /mosquitto/config/shm.acl shm.acl
chown mosquitto:mosquitto shm.passwords shm.acl
exec mosquitto -c /mosquitto/config/mosquitto.conf
