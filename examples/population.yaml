# The power law begins at t ~ X0 / N, so every tenfold of N adds a decade to it.
results: results/population
times: {start: 1e-10, stop: 3, points: 50}
figures:
  population:
    title: The superdiffusive window grows with the population
    agents: [1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9]
    start: 10
    epsilon1: 3
    epsilon2: 5
    alpha: 1.25
    overlay: agents
