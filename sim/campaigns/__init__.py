"""Many trials in blocks, on threads or on a cluster."""
