"""The files that only the OpenMS-style commands read or write."""
