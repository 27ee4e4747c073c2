"""OpenSwathWorkflow's calibration on anchor peptides."""
