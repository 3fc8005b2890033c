"""Skies and simulated radios: an independent witness that shares no arithmetic with the receiver."""
