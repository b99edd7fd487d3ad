"""What `scripts/benchmark` measures. Each section is a module whose `run` yields Markdown."""
