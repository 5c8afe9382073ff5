"""Images, arrays and gridded data: reading them, placing them, and integrating them."""
