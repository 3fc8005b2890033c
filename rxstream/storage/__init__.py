"""Files: Digital RF for Level 0, and hourly HDF5 built from journals for Levels 1 and 2."""
