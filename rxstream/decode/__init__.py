"""The decoder: from a window of IQ to range-Doppler cells with their spectra and cross-spectra."""

from rxstream.decode.decoder import Decoder

__all__ = ["Decoder"]
