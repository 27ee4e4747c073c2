"""The search of DDA runs against a FASTA: as a command, and as a step of the labelled jobs."""
