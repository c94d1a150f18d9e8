"""What a sensor has sent, in the order of its times. Everything else is derived from it."""
