"""Tables for the evaluator that takes the costate from a polynomial."""
