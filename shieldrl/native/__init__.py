"""Runs routines as compiled C, or as the Python that they are written in."""
