# The line that Snakemake prints for a job. A rule gets it as the param `message`.
from nvmwf.study.store.keys import stored_batches


def says(text):
    """Give the message, with the reason for a rerun.

    `text` is a function of the wildcards, or has those and `results` as fields.
    """

    # Snakemake does not compare a param that takes `output` with that of the last run.
    def message(wildcards, output):
        def doing():
            return text(wildcards) if callable(text) else text.format(results=SHOWN, **wildcards)

        return guard.with_reason(workflow, output[0], doing)

    return message


@functools.cache
def stored_at_first(key):
    return [*stored_batches(RESULTS / "store" / key).values()]


def sampling_message(rule_name, what):
    """Give a message such as "Simulating fig7, eta = -1: runs 0 to 999 by downscale"."""

    def text(wildcards):
        method, first = sampling(wildcards).recipe["method"], int(wildcards.first)
        figure, each = STUDY.owners[wildcards.key]
        values = [part.replace("~", " = ") for part in each.name.split(",") if each.swept]
        doing = f"{', '.join([figure, *values])}: {what} {first} to {wildcards.last} by {method}"
        if not anew(rule_name) and any(first in runs for runs in stored_at_first(wildcards.key)):
            return f"Gathering {doing}, simulating only those that are not stored"
        return f"Simulating {doing}"

    return says(text)
