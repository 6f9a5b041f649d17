"""The planned trajectories, one module for each type."""
