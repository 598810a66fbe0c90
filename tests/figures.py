"""The paper's figures of some weights, without the time that a verdict takes."""

import numpy as np

from senr_matrad.evaluation.scoring import Candidate, Extent, scores_of


def figures_of(case, plans, corrections=None, **extent):
    candidates = {
        name: Candidate(case, np.ravel(weights), correction=(corrections or {}).get(name))
        for name, weights in plans.items()
    }
    return scores_of(candidates, Extent(brief=True, **extent))
