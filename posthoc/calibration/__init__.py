"""From p-values or tests to reference families. Use through `posthoc`."""

from typing import TYPE_CHECKING

from posthoc._offers import make_lazy_getattr

if TYPE_CHECKING:
    from posthoc.calibration._calibrate import calibrate, learn_template
    from posthoc.calibration._calibrated_regions import calibrate_regional_effect_bounds
    from posthoc.calibration._closed_testing import (
        closed_testing,
        largest_unrejected_set_alpha_divisor,
        simes_divisors,
    )
    from posthoc.calibration._drawing import (
        check_calibratable_test,
        null_draws,
        required_null_draw_sets,
    )
    from posthoc.calibration._effect_bounds import (
        SHIFT_INVARIANT_ERRORS_ASSUMPTION,
        effect_bounds,
        effect_bounds_from_inequality,
        standard_errors_or_reason,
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
        simes_inequality_for_template,
    )
    from posthoc.calibration._nulls import NullDraws
    from posthoc.calibration._pivots import n_violating_draws_allowed
    from posthoc.calibration._regional import CALIBRATED_RULE, reference_family, regional
    from posthoc.calibration._split import separate_contrast_tests
    from posthoc.calibration._tasks import LocatePValuesTask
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
    __getattr__ = make_lazy_getattr(__name__)
