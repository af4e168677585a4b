# With alpha = 1 and both epsilons 2, y has 1/f noise, but only in a large population.
results: results/flicker
runs: 200
times: {stop: 16, points: 32001, spacing: linear}
figures:
  flicker:
    title: 1/f noise in the transformed observable
    agents: [1e2, 1e4, 1e6]
    start: stationary
    epsilon: 2
    alpha: 1
    spectrum: true
