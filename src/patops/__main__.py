"""`python -m patops`."""

import sys

from patops.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
