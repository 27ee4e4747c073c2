"""Flags, INI files and help in the manner of OpenMS."""
