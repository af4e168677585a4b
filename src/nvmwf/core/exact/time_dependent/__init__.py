"""The master equation with rates that depend on t. Read solver.py first."""
