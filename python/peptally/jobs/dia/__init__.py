"""`peptally swath`."""
