"""The summary, the provenance and the closing lines of a run. Read summary.py first."""
