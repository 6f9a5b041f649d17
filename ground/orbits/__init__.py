"""Periodic orbits: differential correction, and the families of the three-body problem."""
