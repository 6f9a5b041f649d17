"""The dynamics, the thrusters, and the linear motion about a path."""
