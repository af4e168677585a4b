# Snakemake hands a cluster job its wildcards as a comma-separated list, and cannot read that
# back when a value holds a comma, as the set alpha~2,epsilon1~3 does. So commas travel escaped.
from snakemake.jobs import Job as SnakemakeJob


def escaping_commas(get_target_spec):
    def escaped(job):
        return [
            type(spec)(spec.rulename, {k: v.replace(",", "%2C") for k, v in spec.wildcards_dict.items()})
            for spec in get_target_spec(job)
        ]

    return escaped


SnakemakeJob.get_target_spec = escaping_commas(SnakemakeJob.get_target_spec)
for spec in workflow.dag_settings.target_jobs if workflow.dag_settings else ():
    spec.wildcards_dict.update({k: v.replace("%2C", ",") for k, v in spec.wildcards_dict.items()})
