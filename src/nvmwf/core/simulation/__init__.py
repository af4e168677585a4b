"""The samplers, their random streams and the choice among them. Read method.py first."""
