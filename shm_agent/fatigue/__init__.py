"""Rainflow counting, fatigue curves, stress memory and the Miner sum: arrays in, numbers out."""
