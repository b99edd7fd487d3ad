"""Synthesis, reach tubes, verification and nuisance metrics."""
