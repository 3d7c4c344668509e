"""What fairness costs: the objectives side by side, and the users' throughput over many slots."""

import sys

from raylens.cli import main

if __name__ == "__main__":
    sys.exit(main(["sweep", "fairness", *sys.argv[1:]]))
