"""`python -m cokrige` is the `cokrige` command."""

import sys

from cokrige.cli import main

if __name__ == "__main__":
    sys.exit(main())
