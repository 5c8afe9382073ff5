"""The finite-element spaces in space and time, their forms, and the data on them."""
