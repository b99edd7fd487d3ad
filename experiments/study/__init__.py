"""Studies: reading a study file, and running its arms locally or on a Ray cluster."""
