"""From p-values or tests to reference families. Use through `posthoc`."""

from typing import TYPE_CHECKING

from posthoc._offers import on_first_use

if TYPE_CHECKING:
    from posthoc.calibration._calibrate import calibrate, learn_template
    from posthoc.calibration._calibrated_regions import regional_effects
    from posthoc.calibration._closed_testing import (
        closed_testing,
        divisor_of_largest_unrejected_set,
        simes_divisors,
    )
    from posthoc.calibration._drawing import all_draws, check_test, null_draws
    from posthoc.calibration._effect_bounds import (
        ERRORS_KEEP_THEIR_LAW,
        effect_bounds,
        effects_by,
        errors_of,
    )
    from posthoc.calibration._inequalities import (
        ANY_DEPENDENCE,
        HOMMEL,
        INDEPENDENCE,
        POSITIVE_DEPENDENCE,
        SIMES,
        TEMPERED,
        Inequality,
        bonferroni,
        bonferroni_threshold,
        hommel,
        hommel_divisors,
        linear_thresholds,
        simes,
        simes_with,
    )
    from posthoc.calibration._nulls import NullDraws
    from posthoc.calibration._pivots import allowed_below
    from posthoc.calibration._regional import CALIBRATED, reference_family, regional
    from posthoc.calibration._split import contrasts_alone
    from posthoc.calibration._tasks import Locate
    from posthoc.calibration._templates import (
        NAMED_TEMPLATES,
        LearnedTemplate,
        ShiftedTemplate,
        Template,
        pack_template,
        unpack_template,
    )
    from posthoc.calibration._zeta_rules import ZETA_RULES
else:
    __getattr__ = on_first_use(__name__)
