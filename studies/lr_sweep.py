"""The main study: learning rates, with noisy pilots, exact knowledge and an angular error."""

import sys

from raylens.cli import main

if __name__ == "__main__":
    sys.exit(main(["sweep", "lr", *sys.argv[1:]]))
