"""Proteomics quantification, from spectra to protein abundances."""
