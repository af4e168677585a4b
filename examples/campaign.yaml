# A campaign that swings between two parties once in each unit of time. The mean lags behind it.
results: results/campaign
times: {stop: 3, points: 121, spacing: linear}
figures:
  campaign:
    title: A periodic campaign
    model:
      up: (N - X) * (2 + a * sin(2*pi*t) + X)
      down: X * (2 - a * sin(2*pi*t) + N - X)
    parameters: {a: [1, 1.5]}
    overlay: a
    runs: 10000
    batch: 10000
    agents: 1000
    start: stationary
    densities: [2.4, 2.9]
    density_axes: linear
