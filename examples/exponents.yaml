# The variance grows as t^(2 / alpha) from a low start and decays so from a high one.
results: results/exponents
figures:
  gamma:
    title: The exponent against the transformation
    agents: 1e5
    start: [10, N-10]
    epsilon1: 4
    epsilon2: 4
    alpha: [0.8, 1, 1.5, 2, 3, 5]
    exponents: true
