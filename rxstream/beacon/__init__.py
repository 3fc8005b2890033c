"""The arithmetic of a satellite's beacon: from a window of IQ to its carriers."""
