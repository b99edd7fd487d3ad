"""Single episodes of a fixed controller, recorded and drawn."""
