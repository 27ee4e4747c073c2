"""`peptally quantify`."""
