"""Running per-run stages for many runs: stored, resumed, here or on a cluster."""
