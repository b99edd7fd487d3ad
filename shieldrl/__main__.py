"""`python -m shieldrl` is the `shieldrl` command."""

from shieldrl.experiments.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
