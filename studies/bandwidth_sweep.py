"""Rate against bandwidth, with one set of beams for the whole band."""

import sys

from raylens.cli import main

if __name__ == "__main__":
    sys.exit(main(["sweep", "bandwidth", *sys.argv[1:]]))
