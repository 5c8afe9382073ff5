"""The version of feuot."""

__version__ = "0.1.0"
