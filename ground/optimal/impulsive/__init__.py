"""Optimal impulses at given times, by collocation of the coasts between them."""
