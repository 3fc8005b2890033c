"""Level 0: Digital RF for the samples, and Digital Metadata for the state of their radio."""
