"""`build_model`: the `Model` that a command fits, for use in other programs."""

import inspect
import warnings
from typing import Any

import natality
from natality.errors import InputError, check_choice
from natality.fitting.model import Model

_ANALYSES = {
    "intervals": "fit_intervals",
    "vitals": "fit_vital_rates",
    "curves": "fit_curves",
    "season": "fit_season",
    "census": "compare_censuses",
    "assess": "assess",
}
# None of these changes the model.
_LEAST_WORK = {"draws": 0, "progress": False}
_LEAST_ASSESSMENT = {"method": "sir", "draws": 40, "proposals": 2000, "progress": False}


def build_model(command: str, table: Any, **options: Any) -> tuple[Model, Any]:
    """The model and the arrays behind a command's answer, for JAX code of your own or for `infer`.

    The command is run, without limits, so the model is the one that it chooses and leads with: the
    same formulas, the same horizon and the same allowance for missed births. Its warnings are
    given as Python's.

    Args:
        command: intervals, vitals, curves, season, census or assess.
        table: What the command's function takes first: a DataFrame, or for assess a scenario.
        **options: That function's other arguments, but not `by` or `check`.

    Returns:
        A `natality.fitting.Model`, and the data that its methods take.
    """
    check_choice("command", command, _ANALYSES)
    analysis = getattr(natality, _ANALYSES[command])
    taken = inspect.signature(analysis).parameters
    least = _LEAST_ASSESSMENT if command == "assess" else _LEAST_WORK
    for name in options:
        check_choice("An option", name, [each for each in taken if each not in ("by", "check")][1:])
    result = analysis(table, **{name: least[name] for name in least if name in taken} | options)
    if result._model_and_data is None:
        raise InputError("The table holds several groups. Give the rows of one.")
    # An assessment's warnings would be about the few draws that were made here.
    for warning in result.warnings if command != "assess" else ():
        warnings.warn(warning, stacklevel=2)
    return result._model_and_data
