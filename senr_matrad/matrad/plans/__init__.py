"""Plans as matRad holds them: resultGUI and its cubes."""
