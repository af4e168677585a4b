"""First passage under rates that depend on t. Read law.py first."""
