"""Evidence on which statistic a map holds, from each program's headers, names and sidecars."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from posthoc._errors import warn
from posthoc.neuro._files import image_stem
from posthoc.neuro._maps import ImageMaps
from posthoc.neuro._roughness import is_rougher_at_negative_z

# Besides the kinds that can be read, a clue may say:
ESTIMATE, ADJUSTED_P, OTHER_STATISTIC = "estimate", "adjusted", "other"
P_ON_UNKNOWN_SCALE, T_OR_F = "some p", "t or F"  # what it is, but not on which scale

N_DF_BY_KIND = {"t": 1, "chi2": 1, "F": 2}  # how many degrees of freedom each kind takes

_KIND_BY_NIFTI_INTENT = {3: "t", 4: "F", 5: "z", 6: "chi2", 22: "p", 24: "signed-logp"}
# The intent "estimate", 1001, is no clue: FSL leaves it on z and t maps.

_KIND_BY_DESCRIPTION_PATTERN = {
    r"SPM\{T(?:_\[([\d.]+)\])?": "t",
    r"SPM\{F(?:_\[([\d.]+), *([\d.]+)\])?": "F",
    r"^(?:SPM contrast|SPM ESS|spm_spm:|Contrast \d+:)": ESTIMATE,
    r"^z_score of contrast": "z",  # nilearn, as are the next three
    r"^stat of contrast": T_OR_F,
    r"^p_value of contrast": "p",
    r"^effect_(?:size|variance) of contrast": ESTIMATE,
}


def _whole_word_pattern(pattern: str) -> str:
    """Return a pattern that matches `pattern` only where no lower-case letter touches it."""
    return rf"(?<![a-z])(?:{pattern})(?![a-z])"


# On the lower-case name without its ending. The first of these that matches settles it.
_KIND_BY_DECISIVE_NAME_PATTERN = {
    # randomise, PALM, SnPM and the TFCE toolbox, NiMARE, AFNI, nilearn; then FreeSurfer
    _whole_word_pattern(
        "corrp|[mc]*(?:fwe|fdr)(?:p|parap|q|z)?|l?p(?:fwe|fdr)|stat-q|logp_max"
    ): ADJUSTED_P,
    r"sig\.(?:cluster|voxel|masked)|^cache\.th": ADJUSTED_P,
    _whole_word_pattern("tfce|cluster[em]"): OTHER_STATISTIC,  # these borrow from the neighbours
    r"(?:^|_)vox_p_[tf]stat\d+$": "1-p",  # randomise
    r"[tf]stat_lp(?:-wb)?(?:_|$)": "logp",  # SwE
    r"_p_[tf]stat|"
    + _whole_word_pattern("uncp|uncparap|(?:neg_?|minus_?|m)?log_?p"): P_ON_UNKNOWN_SCALE,
    _whole_word_pattern("(?:neg_?|minus_?|m)?log_?10_?p(?:val(?:ue)?s?)?")
    + r"|^lp[+-]?$|(?:^|\.)sig$": "signed-logp",
    r"(?<![a-z0-9])(?:1|one)[-_]?(?:minus|m)[-_]?p|(?:^|_)1-p(?![a-z])": "1-p",
    _whole_word_pattern("stat-z"): "z",  # BIDS
    _whole_word_pattern("stat-t"): "t",
    _whole_word_pattern("stat-f"): "F",
    _whole_word_pattern("stat-p"): "p",
    _whole_word_pattern("stat-(?:effect|variance|beta|rsquare|errorts)"): ESTIMATE,
}
# Of these, all that match count.
_KIND_BY_NAME_PATTERN = {
    _whole_word_pattern("z[tfvg]?stat(?:istic)?s?|z[-_]?(?:map|score|val|value)s?|zscr|spmz")
    + r"|(?:^|[._])z$": "z",
    _whole_word_pattern("t[-_]?(?:stat|statistic|map|score|val|value)s?|sn?pmt")
    + r"|(?:^|[._])t$": "t",
    _whole_word_pattern("f[-_]?(?:stat|statistic|val|value)s?|f_map|sn?pmf") + r"|(?:^|\.)f$": "F",
    _whole_word_pattern("xfstat|chi_?2|chi_?sq(?:uared?)?"): "chi2",
    _whole_word_pattern("p[-_]?(?:val|value|map)s?"): "p",
}
_ESTIMATE_NAME_PATTERN = (  # SPM, FSL, NIDM, FreeSurfer, nilearn, AFNI's labels
    r"(?:^|_)[sw]*(?:con|beta|ess)_\d{4}|^resms$|(?:^|_)(?:(?:var)?cope\d*|pe\d+)$"
    r"|^contrast(?:standarderror)?(?:_?\d+)?$|(?:^|\.)(?:gamma(?:var)?|beta|rvar|rstd|ces)$"
    r"|effect_(?:size|variance)|_coef$|^set[ab](?:-set[ab])?_mean$"
)
_F_CONTRAST_NAME_PATTERN = (
    r"(?i)effects?[\W_]?of[\W_]?interest|omnibus|anova|main[\W_]?effect"
    r"|(?<![a-z])(?:eoi|f[\W_]?(?:test|con(?:trast)?))(?![a-z])"
)
_SIDECAR_KINDS = {"t": "t", "z": "z", "f": "F", "p": "p", "chi2": "chi2", "effect": ESTIMATE}


@dataclass(frozen=True)
class StatisticKindClue:
    """One piece of evidence on which statistic a map holds, with where it was found."""

    kind: str | None  # None if it tells the degrees of freedom alone
    source: str
    df: tuple[float, ...] = ()
    is_from_name: bool = False


def gather_statistic_kind_clues(maps: ImageMaps) -> list[StatisticKindClue]:
    """Return the evidence on what a file's first map holds.

    It comes from the header, a JSON sidecar, FEAT's dof file, the map's label and the file's name.
    """
    header, clues = maps.map_headers[0], []
    if header.has_statistic_intent:
        kind = _KIND_BY_NIFTI_INTENT.get(header.intent, OTHER_STATISTIC)
        df = header.parameters[: N_DF_BY_KIND.get(kind, 0)]
        clues.append(StatisticKindClue(kind, header.source, df if all(d > 0 for d in df) else ()))
    for pattern, kind in _KIND_BY_DESCRIPTION_PATTERN.items():
        if match := re.search(pattern, header.description):
            df = tuple(float(number) for number in match.groups() if number)
            clues.append(StatisticKindClue(kind, f"the description {header.description!r}", df))
    if maps.path is not None:
        clues += _read_sidecar_clues(Path(maps.path).with_name(image_stem(maps.path) + ".json"))
        clues += _read_feat_dof_clue(Path(maps.path))
    in_label = list(_statistic_clues_in_name(header.label, f"the label {header.label!r}"))
    in_name = list(_statistic_clues_in_name(image_stem(maps.path or ""), "the file's name"))
    if header.label and (
        in_label or header.has_statistic_intent
    ):  # the file's name is of all its maps
        in_name = [clue for clue in in_name if clue.kind == ADJUSTED_P]
    return clues + in_label + in_name


def _statistic_clues_in_name(name: str, source: str) -> Iterator[StatisticKindClue]:
    """Yield a clue for each kind of statistic that a file's name or a map's label suggests."""
    # BIDS labels are the user's own words, and AFNI's view is no part of the name.
    name = re.sub(
        r"(?:^|_)(?:sub|ses|task|contrast|acq)-[a-z0-9]+|\+(?:tlrc|orig)$", "", name.lower()
    )
    kinds = [
        kind for pattern, kind in _KIND_BY_DECISIVE_NAME_PATTERN.items() if re.search(pattern, name)
    ][:1]
    kinds = kinds or [
        kind for pattern, kind in _KIND_BY_NAME_PATTERN.items() if re.search(pattern, name)
    ]
    if not kinds and re.search(_ESTIMATE_NAME_PATTERN, name):
        kinds = [ESTIMATE]
    for kind in kinds:
        yield StatisticKindClue(kind, source, is_from_name=True)


def _read_sidecar_clues(path: Path) -> list[StatisticKindClue]:
    """Return the statistic and df that a JSON sidecar states, as a list of at most one clue."""
    if not path.is_file():
        return []
    try:
        fields = {key.lower(): value for key, value in json.loads(path.read_bytes()).items()}
        stated_df: Any = next(
            (fields[k] for k in ("degreesoffreedom", "dof", "df") if fields.get(k)), []
        )
        df = tuple(map(float, stated_df if isinstance(stated_df, list) else [stated_df]))
    except (OSError, ValueError, TypeError, AttributeError) as error:
        warn(f"{path}, the map's sidecar, cannot be read and is passed over ({error})")
        return []
    df = df if all(number > 0 for number in df) else ()
    statistic_name = next(
        (fields[k] for k in ("statistictype", "statistic", "stat") if k in fields), ""
    )
    kind = _SIDECAR_KINDS.get(str(statistic_name).lower())
    return [StatisticKindClue(kind, f"the sidecar {path.name}", df)] if kind or df else []


def _read_feat_dof_clue(path: Path) -> list[StatisticKindClue]:
    """Return the degrees of freedom that FEAT writes to a file beside its t maps, as a clue."""
    dof_file = path.with_name("dof")
    if not (re.fullmatch(r"tstat\d+", image_stem(path)) and dof_file.is_file()):
        return []
    try:
        df = float(dof_file.read_text())
    except (OSError, ValueError) as error:
        warn(f"{dof_file} cannot be read and is passed over ({error})")
        return []
    return [StatisticKindClue("t", "the file dof beside it", (df,))] if 0 < df < math.inf else []


def is_map_from_f_test(maps: ImageMaps) -> bool:
    """Return whether a z or p map comes from an F test, and so has no direction.

    The evidence is a contrast of several rows in nilearn's description, FSL's name for an F map, or
    a BIDS F map beside the file.
    """
    name, path = image_stem(maps.path or ""), maps.path or ""
    return bool(
        re.search(r"of contrast .*\[\[[^\]]*\],?\s*\[", maps.map_headers[0].description, re.S)
        or re.search(r"(?<![a-z])z?fstat", name.lower())
        or (re.search("stat-[zp]", name) and Path(re.sub("stat-[zp]", "stat-F", path)).is_file())
    )


def reason_to_suspect_z_from_f(maps: ImageMaps) -> str | None:
    """Return a reason to suspect that a z map comes from an F test, or None.

    The reason is a clause for a message. It comes from the header, the name or the map's texture,
    and is no proof.
    """
    if re.search(
        r"of contrast .*\[\[", maps.map_headers[0].description
    ):  # the header cuts it short
        return "its header describes the contrast as a matrix"
    name = f"{image_stem(maps.path or '')} {maps.map_headers[0].label}"
    if re.search(r"(?<![a-z])zstat\d", name):  # FSL calls those of F tests zfstat
        return None
    if re.search(_F_CONTRAST_NAME_PATTERN, name):
        return "it is named like one"
    if is_rougher_at_negative_z(maps.values_of_only_map):
        return "its low values are much rougher than its high ones"
    return None


def are_named_like_contrasts_of_one_model(paths: Sequence[str]) -> bool:
    """Return whether file names, such as zstat1 and zstat2, suggest the contrasts of one model.

    Such files are not one map for each subject.
    """
    names, folders = (
        [image_stem(path).lower() for path in paths],
        {Path(path).parent for path in paths},
    )
    if len(set(names)) < 2 or len(folders) > 1:
        return False
    subjects = {tuple(re.findall(r"(?:^|_)sub-([a-z0-9]+)", name)) for name in names}
    contrasts = {tuple(re.findall(r"(?:^|_)contrast-([a-z0-9]+)", name)) for name in names}
    if len(subjects) == 1 and len(contrasts) == len(names) > 1:  # BIDS
        return True
    if all(re.fullmatch(r"(?:z|t|zf|f)stat[1-9]\d*|spm[tf]_\d{4}", name) for name in names):
        return True
    # Users do number their subjects' estimates so, and only the model's own files settle it.
    are_estimates = all(re.fullmatch(r"(?:cope|pe)\d+|(?:con|beta)_\d{4}", name) for name in names)
    folder = folders.pop()
    return are_estimates and any((folder / name).is_file() for name in ("SPM.mat", "dof"))


def infer_p_map_alternative(maps: ImageMaps) -> str | None:
    """Return "greater" or "less" if a p map's program writes one-sided p-values, or else None."""
    name, description = image_stem(maps.path or "").lower(), maps.map_headers[0].description
    if name == "lp-" or re.search(r"log10\(.*(-ve\)|\(negative\))", description):
        return "less"
    is_one_sided = (
        re.search(r"^lp\+$|vox_p_tstat\d|tstat_lp", name)  # SnPM, randomise, SwE
        or re.search(r"^(p_value|all) of contrast|log10\(.*\+ve\)", description)  # nilearn, SnPM
    )
    return "greater" if is_one_sided and not is_map_from_f_test(maps) else None


def has_contrast_labels(maps: ImageMaps) -> bool:
    """Return whether the maps of a file are labelled like the contrasts of one model."""
    labels = [map_header.label for map_header in maps.map_headers]
    is_named = all(
        any(_statistic_clues_in_name(label, "")) and "sub" not in label.lower() for label in labels
    )
    return len(set(labels)) == len(labels) > 1 and is_named
