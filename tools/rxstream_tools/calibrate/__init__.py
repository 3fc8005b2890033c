"""Calibration: each method is a function that gives a ``Solution``, which one module prints, draws and applies."""
