"""Wiring: the monitors, the store and the network as one service."""
