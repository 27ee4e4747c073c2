"""Finding the run and the spectrum of each PSM."""
