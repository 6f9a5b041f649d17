"""Measurements other than a full-state fix."""
