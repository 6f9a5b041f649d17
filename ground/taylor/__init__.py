"""Truncated Taylor polynomials, and flows expanded in them."""
