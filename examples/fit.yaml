# Recover the parameters of a simulated series, as if it were data. First make its file:
#   python examples/make_polls.py
results: results/fit
fits:
  polls:
    title: Simulated polls, with epsilons 4 and 8 and h = 0.0002 a day
    file: polls.csv
    time: date
    share: support
    size: asked
    agents: 1e6
