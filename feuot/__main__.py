"""`python -m feuot`."""

import sys

from feuot.cli.main import main

sys.exit(main())
