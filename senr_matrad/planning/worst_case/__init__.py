"""The solve that the worst-case methods share."""
