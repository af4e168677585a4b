"""Read a series from a table as it was published."""
