"""The interval branch and bound behind `verify`."""
