"""Dates, planetary kernels and trajectory files. It knows no model."""
