"""What calculates dose for us: our own pencil beam, and other programs."""
