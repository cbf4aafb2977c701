"""What this package offers the others, beyond what it offers users."""

from typing import TYPE_CHECKING

from posthoc._offers import make_lazy_getattr

if TYPE_CHECKING:
    from posthoc.report._contents import BrainContents, ContrastView, PageContents
    from posthoc.report._methods import effect_bounds_methods_paragraph
    from posthoc.report._page import refuse_too_many_hypotheses, write_html_report
    from posthoc.report._samples_data import SampleOverview
else:
    __getattr__ = make_lazy_getattr(__name__)
