"""Plain data, and the schemas of the tables that pass between steps."""
