"""`python -m pp_drcc` is `pp-drcc`."""

import sys

from pp_drcc.cli import main

if __name__ == "__main__":
    sys.exit(main())
