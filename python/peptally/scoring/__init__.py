"""Rescoring, q-values and error probabilities."""
