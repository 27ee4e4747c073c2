"""Fits of one scale to another, such as retention times."""
