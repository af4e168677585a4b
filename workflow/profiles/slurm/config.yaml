# Each rule sets its own memory and time limit, and multiplies both by the attempt.
executor: slurm
jobs: 100
retries: 1
latency-wait: 60
