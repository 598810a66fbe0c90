"""One file for each of matRad's variables, or for one aspect of it."""
