"""Tables to figures. Read mean_and_variance.py first, which draws the paper's layout."""
