"""Compiled arithmetic: arrays in, arrays out, and no allocation per hop.

Signals are float64 and time-major, (samples, channels). The caller owns every buffer.
"""
