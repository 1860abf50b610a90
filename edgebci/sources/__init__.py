"""Boards and recordings, as blocks of (samples, channels) in which a lost sample is NaN."""
