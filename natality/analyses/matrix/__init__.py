"""The asymptotic and transient behaviour of a projection matrix."""

from natality.analyses.matrix.analyze import analyze_matrix
from natality.analyses.matrix.result import LifeExpectancy, MatrixAnalysis

__all__ = ["LifeExpectancy", "MatrixAnalysis", "analyze_matrix"]
