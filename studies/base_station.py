"""The whole base station: a planar array, a band, noisy pilots, and fairness among more users than chains."""

import sys

from raylens.cli import main

if __name__ == "__main__":
    sys.exit(main(["sweep", "base_station", *sys.argv[1:]]))
