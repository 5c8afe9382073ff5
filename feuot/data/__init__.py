"""From the densities that users type and save to loads on a space: formulas, tables, rasters."""
