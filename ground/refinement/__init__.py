"""Refining a cheap model's control against an expensive model that can only be run (Hudson 2017)."""
