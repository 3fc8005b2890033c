"""The layout of the receiving array."""
