"""The numerical tools, one of each kind. They know no model."""
