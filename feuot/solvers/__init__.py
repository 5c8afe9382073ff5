"""The iterations that solve the discrete problem, and their parts."""
