"""From runs and channels to samples and replicates."""
