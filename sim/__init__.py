"""Closed-loop trials, campaigns and their statistics."""
