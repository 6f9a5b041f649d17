"""The hand-written C, and the Python that compiles and loads it."""
