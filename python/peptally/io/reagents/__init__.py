"""Certificates of impurities, and users' own channels."""
