"""Subjects for the tests of pooling, and shorthands for pooling them."""

from emuinfer.assessment.pooling.population import pool
from emuinfer.assessment.pooling.subjects import Subject, SubjectPrior


def subject_from(parameters, draws):
    """Return a subject with independent draws, which have a column for each parameter."""
    columns = dict(zip(parameters, draws.reshape(len(draws), -1).T, strict=True))
    priors = {
        parameter.name: SubjectPrior.of(parameter, values) for parameter, values in columns.items()
    }
    return Subject(
        {parameter.name: values for parameter, values in columns.items()}, priors, len(draws)
    )


def pool_one(parameter, draws, **priors):
    subjects = {
        str(k): subject_from([parameter], subject_draws) for k, subject_draws in enumerate(draws)
    }
    pooled = pool(subjects, [parameter.name], {}, {parameter.name: priors}, 0)
    return pooled.population[parameter.name], pooled


def warning_text(pooled):
    return " ".join(finding.text for finding in pooled.findings if finding.level != "note")
