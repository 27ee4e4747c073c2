"""MultiplexResolver."""
