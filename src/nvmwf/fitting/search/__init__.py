"""The maximum of a likelihood, and its intervals. Read surface.py, profile.py and maxima.py."""
