"""The likelihood of each kind of series. Read log_likelihood.py first."""
