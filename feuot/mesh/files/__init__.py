"""Reading and writing mesh files, with the order of their nodes and cells kept."""
