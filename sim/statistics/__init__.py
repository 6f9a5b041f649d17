"""Summing trials up: tallies that merge, their figures, and verdicts on requirements."""
