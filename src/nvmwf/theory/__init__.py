"""Results that need no sampling: the paper's formulas and the master equation."""
