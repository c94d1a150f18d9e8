"""Senders that drain the outbox to InfluxDB, MQTT and Apprise."""
