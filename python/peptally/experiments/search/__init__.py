"""Identifying MS2 spectra by the peptides of a protein database."""
