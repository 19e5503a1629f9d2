"""Life expectancy, from a life table's survival."""

import numpy as np

from natality.analyses.matrix.result import Longevity
from natality.tables.matrices.life_tables import LifeTable


def longevity(life: LifeTable) -> Longevity:
    """Those that die in a class of width w live half of it, so with survival p

        e(x) = w (1 + p) / 2 + p e(x + w).

    The survivors of the last class stay in it, which makes e(x + w) = e(x) there.
    """
    lived, last = life.widths * (1 + life.survival) / 2, life.survival[-1]
    expectancy = np.full(len(lived), lived[-1] / (1 - last) if last < 1 else np.nan)
    for place in reversed(range(len(lived) - 1)):
        later = life.survival[place] * expectancy[place + 1] if life.survival[place] else 0
        expectancy[place] = lived[place] + later
    survivorship = life.reaching_first_age * np.append(1, np.cumprod(life.survival[:-1]))
    return Longevity(life.ages, survivorship, np.where(survivorship > 0, expectancy, np.nan))
