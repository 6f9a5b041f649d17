"""Tables for the evaluator that multiplies a deviation by a gain."""
