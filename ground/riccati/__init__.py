"""Feedback gains from Riccati recursions, as functions from arrays to arrays."""
