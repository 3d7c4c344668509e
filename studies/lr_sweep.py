"""The main study: learning rates, for users who move, for noisy pilots and for exact knowledge."""

import sys

from raylens.cli import main

if __name__ == "__main__":
    sys.exit(main(["sweep", "lr", *sys.argv[1:]]))
