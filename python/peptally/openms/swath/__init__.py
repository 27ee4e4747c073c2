"""OpenSwathWorkflow, and its steps for arrays from Python."""
