"""Science from the radar's own data. It reads stored files, and is no part of the real-time chain."""
