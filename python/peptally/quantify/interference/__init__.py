"""The measures against ratio compression."""
