"""From clinical goals to a plan."""
