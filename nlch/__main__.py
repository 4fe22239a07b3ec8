"""`python -m nlch`, which is the same as the command `nlch`."""

import sys

from nlch.commands.cli import main

sys.exit(main())
