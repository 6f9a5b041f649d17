"""The guidance laws, one module each."""
