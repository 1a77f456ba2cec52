import sys

from swellbench.cli import main

sys.exit(main())
