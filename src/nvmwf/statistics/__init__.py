"""What a sample says: moments, exponents, histograms, spectra, time averages and verdicts."""
