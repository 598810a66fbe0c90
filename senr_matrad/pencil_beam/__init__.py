"""Spots and their dose, by the pencil beam of Hong et al. (1996) as matRad calculates it."""
