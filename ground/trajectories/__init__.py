"""Trajectory files, time scales and planetary ephemerides."""
