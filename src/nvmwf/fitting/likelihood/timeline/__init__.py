"""Which rates hold between the rows of a series, if they depend on t. Read stages.py first."""
