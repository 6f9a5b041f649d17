"""The table format and the Python handle on the C flight module."""
