"""The maximum of a likelihood, and its intervals. Read maxima.py first."""
