"""The names of `natality.fitting`."""

from natality.fitting.assessment import (
    AssessmentPoint,
    AssessmentProblem,
    SurveySeries,
    assessment_log_density,
    evaluate_assessment,
)
from natality.fitting.curves import CurveFigures, CurveRefit, CurveSolution, fit_curve, refit_curve
from natality.fitting.curves_search import Schedule
from natality.fitting.missed import MissedBirthsFit, fit_missed_births, refit_missed_births
from natality.fitting.missed_likelihood import (
    MissedBirthsData,
    MissedBirthsModel,
    MissedBirthsParameters,
)
from natality.fitting.mixed import refit_grouped, refit_mixed
from natality.fitting.model import Model, ModelFit, fit_model, refit_model
from natality.fitting.priors import Prior
from natality.fitting.profile import ProfileLimits, profile_limits
from natality.fitting.projection import (
    Scenario,
    ScenarioFit,
    ScenarioRefit,
    ScenarioUncertainty,
    refit_scenario,
    solve_scenario,
)
from natality.fitting.replicates import Refit
from natality.fitting.season import (
    HarmonicSeason,
    MonthlySeason,
    SeasonRefit,
    fit_harmonic_season,
    fit_monthly_season,
    refit_season,
)
from natality.fitting.season_likelihood import HarmonicParameters, MonthlyParameters
from natality.fitting.vitals import fit_vitals, refit_vitals
from natality.fitting.vitals_likelihood import RateDesign, VitalsData, VitalsModel
from natality.models.season_days import SeasonTiming
from natality.models.vitals import VitalRates

__all__ = [
    "AssessmentPoint",
    "AssessmentProblem",
    "CurveFigures",
    "CurveRefit",
    "CurveSolution",
    "HarmonicParameters",
    "HarmonicSeason",
    "MissedBirthsData",
    "MissedBirthsFit",
    "MissedBirthsModel",
    "MissedBirthsParameters",
    "Model",
    "ModelFit",
    "MonthlyParameters",
    "MonthlySeason",
    "Prior",
    "ProfileLimits",
    "RateDesign",
    "Refit",
    "Scenario",
    "ScenarioFit",
    "ScenarioRefit",
    "ScenarioUncertainty",
    "Schedule",
    "SeasonRefit",
    "SeasonTiming",
    "SurveySeries",
    "VitalRates",
    "VitalsData",
    "VitalsModel",
    "assessment_log_density",
    "evaluate_assessment",
    "fit_curve",
    "fit_harmonic_season",
    "fit_missed_births",
    "fit_model",
    "fit_monthly_season",
    "fit_vitals",
    "profile_limits",
    "refit_curve",
    "refit_grouped",
    "refit_missed_births",
    "refit_mixed",
    "refit_model",
    "refit_scenario",
    "refit_season",
    "refit_vitals",
    "solve_scenario",
]
