"""Extraction and picking of chromatograms, for any kind of experiment."""
