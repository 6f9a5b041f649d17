"""The steps of a design that need trials of their own."""
