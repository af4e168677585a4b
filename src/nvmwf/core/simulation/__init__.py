"""The samplers, their random streams and the choice among them. Read methods/base.py first."""
