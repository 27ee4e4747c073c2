"""The results folder, and what a job keeps on disk."""
