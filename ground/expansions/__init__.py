"""Taylor series of flows, costates and costs-to-go, and the regions in which they hold."""
