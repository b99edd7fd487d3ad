"""The built-in tasks: one file for each plant, on the base in `task`."""
