"""Contrasts, their models and their tests."""
