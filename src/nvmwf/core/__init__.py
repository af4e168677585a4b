"""The engine: models, samplers, the exact solver, statistics and plots. It imports no other part.

Read models/voter.py first. It is the paper, with models/observable.py, simulation/downscale.py,
simulation/kernel.py, statistics/moments.py, formulas/power_law.py and formulas/approximation.py.
"""
