import sys

from nlch.commands.cli import main

sys.exit(main())
