"""The feuot command, with pictures that sample the path at few points, which is quicker."""

import sys

PIXELS = 48

if __name__ == "__main__":  # `conftest.py` imports this module before NumPy may be loaded
    from feuot.cli.main import main
    from feuot.plotting import figure_options

    figure_options.MOST_PIXELS = PIXELS
    sys.exit(main())
