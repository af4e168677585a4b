"""What every model offers, and the models besides the paper's."""
