"""`python -m facsem` is the command line."""

import sys

from facsem.cli import main

if __name__ == "__main__":
    sys.exit(main())
