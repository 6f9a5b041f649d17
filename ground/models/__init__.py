"""The dynamics. No code outside this package knows a particular model."""
