"""From ion abundances to peptide and protein abundances."""
