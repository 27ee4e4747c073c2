"""Small files of parameters."""
