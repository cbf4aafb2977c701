"""What this package offers the others, beyond what it offers users."""

from typing import TYPE_CHECKING

from posthoc._offers import on_first_use

if TYPE_CHECKING:
    from posthoc.report._contents import Brain, Contents, View
    from posthoc.report._methods import effects_paragraph
    from posthoc.report._page import refuse_too_many_hypotheses, write_page
    from posthoc.report._samples_data import Samples
else:
    __getattr__ = on_first_use(__name__)
