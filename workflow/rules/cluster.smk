# Snakemake hands a cluster job its wildcards as a comma-separated list, and cannot read that
# back when a value holds a comma, as the set alpha~2,epsilon1~3 does. So commas travel escaped.
import snakemake.dag
import snakemake.jobs


def respelt(spec, old, new):
    return {name: value.replace(old, new) for name, value in spec.wildcards_dict.items()}


def send_escaped(job, original=snakemake.jobs.Job.get_target_spec):
    return [type(spec)(spec.rulename, respelt(spec, ",", "%2C")) for spec in original(job)]


def receive_escaped(dag, *arguments, original=snakemake.dag.DAG.init, **options):
    for spec in dag.workflow.dag_settings.target_jobs:
        spec.wildcards_dict.update(respelt(spec, "%2C", ","))
    return original(dag, *arguments, **options)


snakemake.jobs.Job.get_target_spec = send_escaped
snakemake.dag.DAG.init = receive_escaped
