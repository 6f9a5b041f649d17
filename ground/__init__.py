"""The ground segment: scenarios, models, reference trajectories, laws and analysis."""
