"""Outputs and events: each is defined once, and found along any path with its sensitivity."""
