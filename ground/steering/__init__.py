"""Covariance steering: the gains of least delta-v that keep a linear system within chance constraints."""
