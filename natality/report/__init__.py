"""One path from any result to text, JSON, figures, CSV and HTML."""

from natality.report.document import to_notebook as to_notebook
from natality.report.figures import to_figure
from natality.report.folder import save
from natality.report.serialize import load_result, to_json
from natality.report.text import to_text

__all__ = ["load_result", "save", "to_figure", "to_json", "to_text"]
