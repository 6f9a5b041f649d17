"""Flight C, packaged for a flight software team."""
