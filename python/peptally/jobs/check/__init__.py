"""What files are, and whether they fit together: `peptally check`, and the start of each job."""
