"""What each job is told, and whether it has to run. Read tasks.py first."""
