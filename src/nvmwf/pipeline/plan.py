"""The jobs that compute a study's tables."""

from dataclasses import asdict, dataclass
from typing import Any

from nvmwf.lattices.table import MAX_SPAN
from nvmwf.parameter_set import expand_times
from nvmwf.pipeline.job import Job
from nvmwf.study.figures import Figure, PlannedSet, Sampling

_BYTES_A_STATE = 150
_SECONDS_A_STATE = 5e-6
_SECONDS_A_ROW = 1e-6


@dataclass
class FigureJobs:
    """The jobs of one figure; `tables` is keyed by rule."""

    figure: Figure
    batches: list[Job]
    tables: dict[str, Job]

    @property
    def compared(self) -> list[Job]:
        """The simulated, approximate and exact moments, which are drawn and judged together."""
        return [self.tables[rule] for rule in ("moments", "analytic", "exact")]


def figure_jobs(figure: Figure) -> FigureJobs:
    settings, slug = figure.settings, figure.slug
    theory = _theory_settings(figure)
    times = expand_times(settings.times)
    states = [min(each.parameters.agents, MAX_SPAN) for each in figure.sets]
    solving = _SECONDS_A_STATE * sum(states)
    reading = _SECONDS_A_ROW * len(figure.sets) * settings.runs * times.size
    tables: dict[str, Job] = {}

    def table(rule: str, told: dict[str, Any], seconds: float, **more: Any) -> None:
        outputs = [f"{rule}/{slug}.parquet"]
        tables[rule] = Job(rule, {"figure": slug}, rule, told, outputs, seconds=seconds, **more)

    solver_memory = _BYTES_A_STATE * max(states) / 1e6
    table("analytic", theory, 1e-3 * len(figure.sets) * times.size)
    table("exact", theory, solving, megabytes=solver_memory)

    paths, sampled = _sampled(figure, "simulate", "simulations", [s.paths for s in figure.sets])
    territory = f"simulations/{slug}/*/batch-*.parquet"
    table("moments", sampled, reading, inputs=paths, territory=territory)
    tables["moments"].outputs.append(f"exponents/{slug}.parquet")
    if settings.densities:
        told = sampled | {"densities": settings.densities}
        table("densities", told, solving + reading, inputs=paths, megabytes=solver_memory)

    passages: list[Job] = []
    if settings.passage:
        samplings = [each.passages for each in figure.sets if each.passages]
        passages, told = _sampled(figure, "sample_passages", "passage_samples", samplings)
        territory = f"passage_samples/{slug}/*/batch-*.parquet"
        table(
            "passage", told, solving, inputs=passages, territory=territory, megabytes=solver_memory
        )
    return FigureJobs(figure, paths + passages, tables)


def bias_job(downscaled: list[FigureJobs]) -> Job:
    """Return the job of Appendix A's check for the figures that use `downscale`."""
    told = {"figures": [{"slug": x.figure.slug, **_theory_settings(x.figure)} for x in downscaled]}
    inputs = [each.tables["exact"] for each in downscaled]
    seconds = sum(len(each.figure.sets) for each in downscaled)
    return Job("bias", {}, "bias", told, ["downscale_bias.parquet"], inputs, seconds=seconds)


def summary_job(figures: list[FigureJobs]) -> Job:
    told = {"figures": [{"name": x.figure.name, "slug": x.figure.slug} for x in figures]}
    inputs = [job for each in figures for job in each.compared]
    return Job(
        "summary", {}, "summary", told, ["summary.csv", "summary.md", "slopes.parquet"], inputs
    )


def _theory_settings(figure: Figure) -> dict[str, Any]:
    return {
        "seed": figure.settings.seed,
        "times": figure.settings.times,
        "sets": [{"name": s.name, "parameters": asdict(s.parameters)} for s in figure.sets],
    }


def _sampled(
    figure: Figure, rule: str, folder: str, samplings: list[Sampling]
) -> tuple[list[Job], dict[str, Any]]:
    """Return the sampling jobs of all sets, and the settings of a job that reads them."""
    jobs, sets = [], []
    for planned, sampling in zip(figure.sets, samplings, strict=True):
        described = _described(planned, sampling)
        told = {"seed": figure.settings.seed, "times": figure.settings.times, "sets": [described]}
        states = sampling.request.thresholds.span(planned.parameters.agents)
        files = []
        for index, runs in enumerate(sampling.batches):
            wildcards = {"figure": figure.slug, "set": planned.name, "batch": f"{index:05}"}
            files.append(f"{folder}/{figure.slug}/{planned.name}/batch-{index:05}.parquet")
            job = Job(
                rule, wildcards, "simulate", told | {"runs": [runs.start, runs.stop]}, files[-1:]
            )
            job.seconds = sampling.seconds
            job.megabytes = _BYTES_A_STATE * states / 1e6 if sampling.method == "gillespie" else 0
            jobs.append(job)
        sets.append(described | {"files": files})
    return jobs, _theory_settings(figure) | {"sets": sets}


def _described(planned: PlannedSet, sampling: Sampling) -> dict[str, Any]:
    return {
        "name": planned.name,
        "parameters": asdict(planned.parameters),
        "method": sampling.method,
        "tolerance": sampling.request.tolerance if sampling.method == "graded" else None,
        "thresholds": list(sampling.request.thresholds),
    }
