"""From a CSV or xlsx sheet, or rows of values, to goals."""
