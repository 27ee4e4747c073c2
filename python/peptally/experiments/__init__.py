"""What is particular to each kind of experiment; no files."""
