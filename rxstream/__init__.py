"""A real-time receiver and streaming processor for ionospheric radar."""
