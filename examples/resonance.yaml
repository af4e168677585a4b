# Stochastic resonance. A weak periodic field acts on a q-voter population, whose majority follows
# it best at some independence p. The times cover the third period, to leave out the transient.
results: results/resonance
runs: 200
times: {start: 200, stop: 300, points: 41, spacing: linear}
figures:
  resonance:
    title: Stochastic resonance of the q-voter model
    model:
      up: (N - X) * (p/2 * (1 + field * sin(2*pi*t/100)) + (1 - p) * x^2)
      down: X * (p/2 * (1 - field * sin(2*pi*t/100)) + (1 - p) * (1 - x)^2)
    parameters: {p: {start: 0.12, stop: 0.6, points: 17}, field: 0.1}
    agents: 100
    start: stationary
    scan: p
    quantities:
      response: 2 * sqrt(average(x * sin(2*pi*t/100))^2 + average(x * cos(2*pi*t/100))^2)
    style: {labels: {p: independence, response: amplitude of x}}
