"""The finite elements in space and time, their loads, and the discrete problem and solution."""
