"""Clinical goals: their spelling, the sheets that hold them, and their exact values."""
