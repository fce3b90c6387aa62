"""Fault location and resistance from power-frequency phasors."""
