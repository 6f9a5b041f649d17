"""Spacecraft guidance: design it on the ground, fly it in C, test it in closed loop."""
