"""The files of results: tables, and batches of runs. Read keys.py first."""
