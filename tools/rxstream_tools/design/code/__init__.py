"""The binary phase code and its transmit waveform."""
