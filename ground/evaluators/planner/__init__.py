"""The onboard planner's part of the flight code and of the table, for each of its two solvers."""
