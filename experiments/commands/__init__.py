"""One module per command, each with a dataclass `Options` and `main(options) -> int`."""
