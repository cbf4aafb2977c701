"""A self-contained HTML page in which a reader selects hypotheses and sees their bound."""

from posthoc.report._methods import methods_paragraph
from posthoc.report._page import write_report

__all__ = ["methods_paragraph", "write_report"]
