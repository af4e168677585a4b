"""From an observed series to the parameters of the model."""
