"""From scored peptides to protein groups and false discovery rates."""
