"""`peptally isobaric`."""
