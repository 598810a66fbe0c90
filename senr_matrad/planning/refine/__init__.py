"""Correct a plan for the dose of an accurate engine."""
