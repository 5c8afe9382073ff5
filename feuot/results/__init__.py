"""The public result classes, and how any number of them are kept alive."""
