"""The demo: the whole live chain on simulated radios, scored against the truth."""
