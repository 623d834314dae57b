"""To and from hmmlearn's models. Nothing here computes with them."""

from typing import Any

import numpy as np

from wfst.core.arrays import Floats
from wfst.core.errors import InputError
from wfst.models.gaussian.emissions import GaussianMixtures, Gaussians
from wfst.models.hmm.tables import HmmTables


def from_hmmlearn(model: Any) -> tuple[Floats, Floats, Any]:
    """Return the start, the transitions and the emissions of one of hmmlearn's models."""
    kinds = {kind.__name__ for kind in type(model).__mro__}
    if not kinds & {"CategoricalHMM", "GaussianHMM", "GMMHMM"}:
        raise InputError(
            f"cannot convert a {type(model).__name__}; give a CategoricalHMM, a GaussianHMM or a "
            "GMMHMM. For other emissions, see wfst.Emissions"
        )
    try:
        if "CategoricalHMM" in kinds:
            return model.startprob_, model.transmat_, model.emissionprob_
        means, kind = np.asarray(model.means_), model.covariance_type
        # A GaussianHMM's `covars_` spells all kinds out, but only once the model has been used.
        spreads = np.asarray(model.covars_ if "GMMHMM" in kinds else model._covars_)
        if kind == "tied":
            spreads = np.broadcast_to(spreads[..., None, :, :], (*means.shape, means.shape[-1]))
        if "GMMHMM" in kinds:
            emissions = GaussianMixtures(model.weights_, means, spreads)
            return model.startprob_, model.transmat_, emissions
        return model.startprob_, model.transmat_, Gaussians(means, spreads)
    except AttributeError as error:
        raise InputError(f"the model has no {error.name}; fit it, or set that, first") from None


def to_hmmlearn(hmm: HmmTables, transitions: Floats, emissions: Any) -> Any:
    """Return the same distribution as hmmlearn's model, whose `fit` goes on from there."""
    lacks = {
        "stop probabilities": hmm.stop is not None,
        "emission on arcs": hmm.on_arcs,
        "null transitions": hmm.moves[hmm.is_null].any(),
        "silent states": hmm.silent.any() or not hmm.start_emits,
        "such emissions": not isinstance(emissions, np.ndarray | Gaussians | GaussianMixtures),
    }
    for feature in (feature for feature, present in lacks.items() if present):
        raise InputError(f"hmmlearn has no {feature}, so this Hmm cannot be converted")
    try:
        from hmmlearn import hmm as peer
    except ImportError:
        raise InputError("to_hmmlearn needs hmmlearn; pip install hmmlearn") from None

    count, own = len(hmm.states), hmm.output_of
    if isinstance(emissions, np.ndarray):
        names = list(hmm.symbols)
        are_columns = all(isinstance(name, int) and 0 <= name < 1 << 20 for name in names)
        columns = np.array(names if are_columns else range(len(names)))
        model = peer.CategoricalHMM(count, n_features=int(columns.max()) + 1, init_params="")
        model.emissionprob_ = np.zeros((count, model.n_features))
        model.emissionprob_[:, columns] = emissions[own]
    else:
        kind = "full" if emissions.covariances.ndim > emissions.means.ndim else "diag"
        if isinstance(emissions, Gaussians):
            model = peer.GaussianHMM(count, kind, init_params="")
        else:
            mixtures = emissions.weights.shape[1]
            model = peer.GMMHMM(count, mixtures, covariance_type=kind, init_params="")
            model.weights_ = emissions.weights[own]
        model.n_features = emissions.dimensions
        model.means_, model.covars_ = emissions.means[own], emissions.covariances[own]
    model.startprob_, model.transmat_ = hmm.start.copy(), transitions.copy()
    return model
