"""Reporter ions of TMT and iTRAQ: detection, extraction, purity and correction."""
