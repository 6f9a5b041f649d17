"""Processor in the loop: the flight C on an emulated board."""
