"""Putting the page together."""

from __future__ import annotations

from dataclasses import replace
from importlib import resources
from typing import Any

import jinja2

from posthoc._errors import InputError
from posthoc._inputs import SetsLike
from posthoc._remedies import render_options_as_flags, render_options_as_keywords
from posthoc._types import PathLike
from posthoc.families import (
    EffectBounds,
    ReferenceFamily,
    by_contrast,
    describe_confidence_of_effects,
    describe_confidence_with_error_rate,
    guarantee_of,
    has_fast_prefix_bounds,
)
from posthoc.hypotheses import Geometry, Hypotheses, applicable_caveat_texts, hypotheses_from
from posthoc.io import write_text_atomically
from posthoc.neuro import Clusters
from posthoc.report._brain_data import pack_brain_data
from posthoc.report._contents import ContrastView, PageContents
from posthoc.report._list_data import pack_hypothesis_list_data
from posthoc.report._methods import effect_bounds_methods_paragraph, methods_paragraph
from posthoc.report._packing import encode_base64
from posthoc.report._samples_data import sample_plot_data

MAX_HYPOTHESES = 1_000_000
_N_INCLUDED_IF_TOO_MANY = 100_000  # best-ranked hypotheses, shared among the page's contrasts
_SCRIPTS = (
    *("data", "counting", "answer", "sizes", "samples"),
    *("plots", "selecting", "members", "sets", "list"),
    *("brain/tree", "brain/views", "brain/slices", "brain/surfaces", "brain/places", "brain/brain"),
    "main",
)


def write_report(
    family: ReferenceFamily,
    path: PathLike,
    sets: SetsLike | None = None,
    *,
    clusters: Clusters | None = None,
    title: str = "Post hoc report",
    effects: EffectBounds | None = None,
) -> None:
    """Write one HTML file that works offline.

    For a list, the page has a volcano plot to select from, and the envelope. For a brain it has
    slices or surfaces, with sliders for the threshold and the TDP. With a threshold family any
    selection gets its bound at once, and other families show what was worked out beforehand.
    Several contrasts get a switch.

    Parameters
    ----------
    family
        The family whose bounds are used.
    path
        The file to write.
    sets
        Named sets, for a `set_table` on the page.
    clusters
        Clusters from `posthoc.neuro`, for their table and a figure.
    title
        The title of the page.
    effects
        Bounds on the effects of the same hypotheses, for signs and sizes.

    Returns
    -------
    None
        The result is the file.

    Examples
    --------
    >>> import posthoc as ph
    >>> study = ph.simulate.two_groups(m=500, effect=2, rng=0)
    >>> test = ph.two_sample(study.X, study.groups)
    >>> ph.report.write_report(ph.closed_testing(test), "report.html", {"first": range(80)})
    """
    if not isinstance(family, ReferenceFamily):
        raise InputError(f"write_report needs a family; got {type(family).__name__}")
    if effects is not None and not (
        isinstance(effects, EffectBounds)
        and _have_same_labels(*map(hypotheses_from, (family, effects)))
    ):
        raise InputError("effects must come from effect_bounds, on the family's own hypotheses")
    refuse_too_many_hypotheses(family)
    contents = PageContents(title, sets=sets, effects=effects).with_clusters(family, clusters)
    write_html_report(family, contents, path)


def _have_same_labels(first: Hypotheses, second: Hypotheses) -> bool:
    """Return whether both have the same labels in order, or no labels and the same number."""
    if first.labels is None or second.labels is None:
        return first.n == second.n and first.labels is second.labels
    return bool(first.labels.equals(second.labels))


def refuse_too_many_hypotheses(family: ReferenceFamily) -> None:
    """Raise `InputError` if the family has more hypotheses than a report can hold."""
    if family.m > MAX_HYPOTHESES:
        raise InputError(
            f"a report holds up to {MAX_HYPOTHESES:,} hypotheses, and there are {family.m:,}; "
            "use bound and envelope instead, or analyze, whose page holds the best of them"
        )


def write_html_report(family: ReferenceFamily, contents: PageContents, path: PathLike) -> None:
    """Write the report as one self-contained HTML file."""
    if hypotheses_from(family).parts is not None and not contents.views:
        contents = replace(contents, views=_make_contrast_views(family, contents))
    views = contents.views or (ContrastView("", family, contents),)
    view_variables = [
        _template_variables_of_view(
            view, has_too_many_hypotheses=family.m > MAX_HYPOTHESES, n_views=len(views)
        )
        for view in views
    ]
    methods = [methods_paragraph(family)]
    methods += (
        []
        if contents.effects is None
        else [effect_bounds_methods_paragraph(family, contents.effects)]
    )
    assets = resources.files("posthoc.report") / "assets"
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("posthoc.report", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("page.html").render(
        contents=contents,
        family=family,
        caveats=[
            render_options_as_flags(text) if contents.findings else render_options_as_keywords(text)
            for text in applicable_caveat_texts(family)
        ],
        views=view_variables,
        confidence=describe_confidence_with_error_rate(family),
        noun="tests" if contents.views else hypotheses_from(family).plural_noun,
        methods=contents.methods or " ".join(methods),
        samples=contents.samples and sample_plot_data(contents.samples),
        style=(assets / "page.css").read_text("utf-8"),
        script="\n".join((assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
        plotly=None if all(view["is_brain"] for view in view_variables) else _read_plotly_script(),
    )
    write_text_atomically(page, path)


def _read_plotly_script() -> str:
    from plotly.offline import get_plotlyjs

    return get_plotlyjs()


def _make_contrast_views(
    family: ReferenceFamily, contents: PageContents
) -> tuple[ContrastView, ...]:
    """Return one view for each contrast of a joint family, with the same sets in each."""
    effects = {} if contents.effects is None else by_contrast(contents.effects)
    sets = contents.sets
    sets = sets if sets is None or hasattr(sets, "__len__") else list(sets)
    return tuple(
        ContrastView(
            name, part, PageContents(sets=sets, effects=effects.get(name), matcher=contents.matcher)
        )
        for name, part in by_contrast(family).items()
    )


def _template_variables_of_view(
    view: ContrastView, has_too_many_hypotheses: bool, n_views: int
) -> dict[str, Any]:
    """Return the Jinja variables for one contrast's part of the page, including its packed data.

    `has_too_many_hypotheses` says that the whole family has over `MAX_HYPOTHESES`. The page's
    `n_views` contrasts then share room for only the smallest p-values, and a brain gets no packed
    data.
    """
    family, contents, hypotheses = view.family, view.contents, hypotheses_from(view.family)
    claim, geometry = guarantee_of(family).claim, hypotheses.geometry
    n_included = (
        min(family.m, _N_INCLUDED_IF_TOO_MANY // n_views) if has_too_many_hypotheses else family.m
    )
    is_brain = geometry is not None and all(s.points is not None for s in geometry.surfaces)
    variables = vars(view) | {
        "held": n_included,
        "is_brain": is_brain,
        "is_live": has_fast_prefix_bounds(family),
        "has_effects": hypotheses.effects is not None,
        "true_words": "True discoveries" if claim is None else f"Effects that are {claim}",
        "second_confidence": contents.effects
        and describe_confidence_of_effects(family, contents.effects),
        "picture": contents.picture and encode_base64(contents.picture.bytes_by_format["png"]),
    }
    if geometry is None or not is_brain:
        return variables | {"data": pack_hypothesis_list_data(family, contents, n_included)}
    brain_labels = _statistic_and_connectivity_labels(
        geometry, contents.brain.initial_control_values["connectivity"]
    )
    return (
        variables
        | brain_labels
        | {"data": None if has_too_many_hypotheses else pack_brain_data(family, contents)}
    )


def _statistic_and_connectivity_labels(geometry: Geometry, connectivity: int) -> dict[str, str]:
    """Return the Jinja variables that name the map's statistic and its rule for neighbours."""
    neighbours = geometry.describe_connectivity(connectivity)
    return {
        "scale": geometry.scale,
        "height_words": geometry.cluster_statistic_label,
        "neighbour_words": f"Clusters are joined by {neighbours}.",
    }
