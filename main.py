"""Starts the application."""

import config
from sde_math.cli import main

if __name__ == "__main__":
    raise SystemExit(main(config=config))
