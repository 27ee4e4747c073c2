"""Each program's tables, described as data."""
