"""Proteome Discoverer's tables: reading its exports, and writing ours under its names."""
