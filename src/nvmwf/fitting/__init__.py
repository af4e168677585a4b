"""From a user's file to the parameters of a model.

Read fit.py first. The way leads through reading/, likelihood/, search/, then posterior.py
and checks.py.
"""
