"""The master equation of the finite chain, with error estimates. Read solution.py first."""
