"""Scores on labelled recordings, made by the code that runs live."""
