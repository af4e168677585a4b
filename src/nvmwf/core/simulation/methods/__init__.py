"""One class for each method of drawing runs. Read base.py first.

Each imports its kernels only when it draws, so that planning does not wait for numba.
"""
