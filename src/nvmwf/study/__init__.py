"""From config files to checked parameter sets."""
