"""A scenario worked out for its laws: the schedule, the errors, the reference and the linear system."""
