# Find the date of a change in simulated polls, and compare with a model that has none. The time t
# counts the days from the first poll. First make the file:
#   python examples/make_scandal.py
results: results/scandal
fits:
  steady: &polls
    file: scandal.csv
    time: date
    share: support
    size: asked
    agents: 1e4
    h: 5e-5
  scandal:
    <<: *polls
    title: Simulated polls, in which a scandal doubles epsilon2 on day 1500
    model:
      up: h * (N - X) * (epsilon1 + X)
      down: h * X * (epsilon2 * factor^step(t - date) + N - X)
    parameters: {epsilon1: 50, epsilon2: 50, factor: 1, date: 1000}
