"""What lies between the given densities: characteristics, the path, the map, a barycenter."""
