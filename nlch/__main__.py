import sys

from nlch.cli import main

sys.exit(main())
