"""Stable-Baselines3 agents behind shields. Importing this package alone loads no torch."""
