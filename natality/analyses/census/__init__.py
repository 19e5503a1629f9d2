"""Does the proportion of young differ between the periods of a census?"""

from natality.analyses.census.fit import compare_censuses
from natality.analyses.census.result import CensusComparison

__all__ = ["CensusComparison", "compare_censuses"]
