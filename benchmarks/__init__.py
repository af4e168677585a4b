"""Speed, always as a ratio to a peer measured in the same run."""

import os

# Set before NumPy is imported. With several BLAS threads, BirDePy's fit takes ten times as long.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
