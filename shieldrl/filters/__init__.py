"""Shields, the certificate that they share, and one file for each filter."""
