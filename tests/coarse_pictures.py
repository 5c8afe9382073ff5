"""The feuot command, with pictures that sample the path at few points, which is quicker."""

import sys

from feuot.cli.main import main
from feuot.plotting import figure_options

PIXELS = 48

if __name__ == "__main__":
    figure_options.MOST_PIXELS = PIXELS
    sys.exit(main())
