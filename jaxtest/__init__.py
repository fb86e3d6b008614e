"""Prevalence from test counts, corrected for test errors and testing bias."""

from typing import TYPE_CHECKING

from jaxtest.assumptions.laws import Beta, Normal
from jaxtest.errors import InputError, InputWarning
from jaxtest.lazy import on_first_use
from jaxtest.tables.input import Input

if TYPE_CHECKING:
    from jaxtest import fitting, kernels
    from jaxtest.cohorts.cohort import CohortResult, cohort
    from jaxtest.cohorts.schedules import schedule_bias
    from jaxtest.cohorts.simulate import simulate_cohort
    from jaxtest.grids.accuracy import AccuracyResult, accuracy
    from jaxtest.grids.grid import grid
    from jaxtest.samples.bias import bias
    from jaxtest.samples.campaign import campaign
    from jaxtest.samples.correct import correct
    from jaxtest.samples.fatality import fatality
    from jaxtest.samples.latent.latent_class import LatentClass, latent_class
    from jaxtest.samples.maximum_likelihood import MaximumLikelihood, maximum_likelihood
    from jaxtest.samples.planning import sample_size
    from jaxtest.samples.posterior import Posterior, posterior
    from jaxtest.samples.project import project
    from jaxtest.samples.regression.regress import Regression, regress
    from jaxtest.samples.surveys.survey import survey
    from jaxtest.series.fit import fit
    from jaxtest.series.result import FitResult
    from jaxtest.series.simulate import simulate
    from jaxtest.series.sweeps.sweep import plot_sweep, sweep

__version__ = "0.2.0"
__all__ = [
    "AccuracyResult",
    "Beta",
    "CohortResult",
    "FitResult",
    "Input",
    "InputError",
    "InputWarning",
    "LatentClass",
    "MaximumLikelihood",
    "Normal",
    "Posterior",
    "Regression",
    "accuracy",
    "bias",
    "campaign",
    "cohort",
    "correct",
    "fatality",
    "fit",
    "fitting",
    "grid",
    "kernels",
    "latent_class",
    "maximum_likelihood",
    "plot_sweep",
    "posterior",
    "project",
    "regress",
    "sample_size",
    "schedule_bias",
    "simulate",
    "simulate_cohort",
    "survey",
    "sweep",
]

_HOMES = {
    "fitting": "",
    "kernels": "",
    "AccuracyResult": "grids.accuracy",
    "accuracy": "grids.accuracy",
    "bias": "samples.bias",
    "campaign": "samples.campaign",
    "CohortResult": "cohorts.cohort",
    "cohort": "cohorts.cohort",
    "schedule_bias": "cohorts.schedules",
    "simulate_cohort": "cohorts.simulate",
    "correct": "samples.correct",
    "fatality": "samples.fatality",
    "grid": "grids.grid",
    "MaximumLikelihood": "samples.maximum_likelihood",
    "maximum_likelihood": "samples.maximum_likelihood",
    "Posterior": "samples.posterior",
    "posterior": "samples.posterior",
    "project": "samples.project",
    "survey": "samples.surveys.survey",
    "sample_size": "samples.planning",
    "Regression": "samples.regression.regress",
    "LatentClass": "samples.latent.latent_class",
    "regress": "samples.regression.regress",
    "latent_class": "samples.latent.latent_class",
    "FitResult": "series.result",
    "fit": "series.fit",
    "simulate": "series.simulate",
    "plot_sweep": "series.sweeps.sweep",
    "sweep": "series.sweeps.sweep",
}
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
