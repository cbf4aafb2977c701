"""The papers that a methods text cites. They follow from what was done, not from its wording."""

from posthoc.analysis._plan import AnalysisPlan
from posthoc.families import EffectBounds, ReferenceFamily, guarantee_of
from posthoc.hypotheses import has_brain_geometry, hypotheses_from
from posthoc.stats import FREEDMAN_LANE, SMITH

_REFERENCES = {
    "post hoc": "Goeman JJ, Solari A (2011). Multiple testing for exploratory research. "
    "Statistical Science 26(4):584-597.",
    "thresholds": "Blanchard G, Neuvial P, Roquain E (2020). Post hoc confidence bounds on false "
    "positives using reference families. Annals of Statistics 48(3):1281-1303.",
    "closed testing": "Goeman JJ, Meijer RJ, Krebs TJP, Solari A (2019). Simultaneous control of "
    "all false discovery proportions in large-scale multiple hypothesis testing. Biometrika "
    "106(4):841-856.",
    "regions": "Durand G, Blanchard G, Neuvial P, Roquain E (2020). Post hoc false positive "
    "control for structured hypotheses. Scandinavian Journal of Statistics 47(4):1114-1148.",
    "sets": "Ebrahimpoor M, Spitali P, Hettne K, Tsonaka R, Goeman J (2020). Simultaneous "
    "enrichment analysis of all possible gene-sets: unifying self-contained and competitive "
    "methods. Briefings in Bioinformatics 21(4):1302-1312.",
    "brain": "Rosenblatt JD, Finos L, Weeda WD, Solari A, Goeman JJ (2018). All-resolutions "
    "inference for brain imaging. NeuroImage 181:786-796.",
    "TMM": "Robinson MD, Oshlack A (2010). A scaling normalization method for differential "
    "expression analysis of RNA-seq data. Genome Biology 11:R25.",
    "moderation": "Smyth GK (2004). Linear models and empirical Bayes methods for assessing "
    "differential expression in microarray experiments. Statistical Applications in Genetics and "
    "Molecular Biology 3:Article 3.",
    SMITH: "Winkler AM, Ridgway GR, Webster MA, Smith SM, Nichols TE (2014). Permutation "
    "inference for the general linear model. NeuroImage 92:381-397.",
    FREEDMAN_LANE: "Freedman D, Lane D (1983). A nonstochastic interpretation of reported "
    "significance levels. Journal of Business and Economic Statistics 1(4):292-298.",
}


def references_to_cite(
    plan: AnalysisPlan, family: ReferenceFamily, effects: EffectBounds | None
) -> list[str]:
    """Return the sorted citations of the methods that this analysis used."""
    request, hypotheses = plan.request, hypotheses_from(family)
    construction, has_sets = guarantee_of(family).way, request.sets.sets is not None
    # A saved family names no method in the request, and is taken for a closed test if it may be.
    is_closed = (request.method.method or "closed").startswith(
        "closed"
    ) and construction == "closed"
    is_used_by_topic = {
        "post hoc": True,
        "thresholds": effects is not None or not is_closed,
        "closed testing": is_closed or has_sets,
        "regions": request.method.zeta is not None,
        "sets": has_sets,
        "brain": has_brain_geometry(hypotheses),
        "TMM": request.design.declares_count_data,
        "moderation": hypotheses.origin.test in ("moderated", "cautious", "capped")
        or bool(plan.design and plan.design.prior),
    }
    if plan.design is not None and plan.design.permutation_scheme is not None:
        is_used_by_topic[plan.design.permutation_scheme] = family.n_permutations is not None
    return sorted(_REFERENCES[topic] for topic, is_used in is_used_by_topic.items() if is_used)
