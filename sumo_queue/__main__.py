"""`python -m sumo_queue` is the `sumo-queue` command."""

import sys

from sumo_queue.cli import main

if __name__ == "__main__":
    sys.exit(main())
