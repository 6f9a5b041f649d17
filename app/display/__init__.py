"""Results as text, which the commands print and the report shows."""
