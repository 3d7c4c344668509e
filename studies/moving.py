"""Users who move: the learned tracker and the DQN against the classical trackers, by the users' speed."""

import sys

from raylens.cli import main

if __name__ == "__main__":
    sys.exit(main(["sweep", "moving", *sys.argv[1:]]))
