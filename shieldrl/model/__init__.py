"""The plant and its limits: tracing, derivatives, interval bounds and enclosures of the flow."""
