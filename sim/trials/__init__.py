"""Flying Monte Carlo trials through the C simulator, with its shortcuts and their checks."""
