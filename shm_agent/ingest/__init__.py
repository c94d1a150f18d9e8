"""MQTT subscription, payload decoders and file readers. All of them give sample blocks."""
