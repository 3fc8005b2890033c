"""The software version, stored in every output file."""

__version__ = "0.1.0"
