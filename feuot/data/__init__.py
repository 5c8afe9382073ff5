"""From what users type and save to meshes and densities."""
