"""The work of a refit process: fitting a model, a channel's expectations, or relations."""

import numpy as np
from msgspec import msgpack

from cpstream.expect.catalog import EXPECTATIONS
from cpstream.expect.expectation import FitRequest
from cpstream.expect.neighbours.fit import fit_relations
from cpstream.expect.neighbours.relation import Survey
from cpstream.learn.expectations import MODEL
from cpstream.models.job import RefitJob, RefitResult
from cpstream.models.refit import run_refit

_LEAST_READINGS = 32


def run_job(job: RefitJob) -> RefitResult:
    """The same job always gets the same answer."""
    if job.survey:
        found = fit_relations(msgpack.decode(job.survey, type=Survey))
        verdicts = {name: msgpack.encode(it) for name, it in found.items()}
        return RefitResult(job.channel, job.epoch, job.model, [], verdicts=verdicts)
    if job.model != MODEL:
        return run_refit(job)
    if not job.request:  # An earlier release queued it.
        return RefitResult(job.channel, job.epoch, job.model, [])
    request = msgpack.decode(job.request, type=FitRequest)
    fitted, history = request.known, request.history()
    if len(history[0].times) >= _LEAST_READINGS:
        with np.errstate(all="ignore"):
            fitted = {it.name: fit for it in EXPECTATIONS if (fit := it.fit(request, history))}
    return RefitResult(job.channel, job.epoch, job.model, [], fitted=fitted)
