"""Targeted analysis of DIA runs."""
