"""Fewer pilots than beams: the sum-rate against the pilot slots, before and after their cost."""

import sys

from raylens.cli import main

if __name__ == "__main__":
    sys.exit(main(["sweep", "pilots", *sys.argv[1:]]))
