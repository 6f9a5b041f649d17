"""Optimal paths under limits and constraints, by collocation with a knot on every switch."""
