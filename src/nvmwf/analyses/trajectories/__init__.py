"""What a single run shows: its spectrum and its time averages. Read spectrum.py first."""
