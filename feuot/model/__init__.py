"""What is minimised: the kinetic cost and the source, with their proximal steps and dual terms."""
