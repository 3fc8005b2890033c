"""ZeroMQ transport between the daemons, and the aligner that turns their blocks into windows."""
