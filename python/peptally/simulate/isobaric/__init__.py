"""Generated TMT and iTRAQ studies."""
