"""The guidance laws: one module for each `type`. What they share is in `evaluators`."""
