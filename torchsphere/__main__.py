"""`python -m torchsphere`, which is how torchrun starts the command line."""

import sys

from torchsphere.cli import main

if __name__ == "__main__":
    sys.exit(main())
