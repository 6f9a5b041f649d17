"""From a law's mathematics to the table of a flight evaluator, and of the filter."""
