# How long does a small minority take to grow, and an even split to reach a 90% majority?
results: results/passage
runs: 2000
batch: 2000
times: {start: 1e-6, stop: 20, points: 60}
figures:
  growth:
    title: A minority of 10 grows to 5000
    agents: 1e6
    start: 10
    epsilon1: [1.5, 3, 12]
    epsilon2: 5
    passage: {upper: 5000}
    overlay: epsilon1
  majority:
    title: An even split tips over
    agents: 1000
    start: N/2
    epsilon1: 3
    epsilon2: [1, 3]
    passage: {lower: 100, upper: 900}
