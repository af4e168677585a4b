"""From a user's file to a series. Read series.py first."""
