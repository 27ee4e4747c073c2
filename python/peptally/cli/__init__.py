"""The native and the OpenMS-style commands."""
