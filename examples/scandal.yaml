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
  scandal:
    <<: *polls
    title: Simulated polls, whose epsilon2 rose from 500 to 800 on day 1500
    model:
      up: h * (N - X) * (epsilon1 + X)
      down: h * X * (epsilon2 + (after - epsilon2) * step(t - date) + N - X)
    parameters: {epsilon1: 100, epsilon2: 100, after: 100, h: 1e-5, date: 1000}
