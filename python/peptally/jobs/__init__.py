"""Whole jobs: the only layer that joins files and algorithms."""
