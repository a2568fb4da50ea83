"""A model's log posterior, with its random effects arranged so that a sampler can move.

Random terms are of three sorts:

- `own`: one effect for each unit's abundance, or for each occasion's detection. The counts say roughly where each must
  lie, and `kernels.straighten` places it there.
- `grouped`: terms with few effects in all. They are sampled through their joint normal approximation (see
  `reparameterisation`), which adds their prior.
- `many`: the rest, each a standard normal times its SD.
"""

import numpy as np
from scipy import sparse

from estimation.arrays import Floats, Ints
from estimation.inference.bayes import kernels
from estimation.inference.bayes.priors import Priors
from estimation.inference.family import Linear
from estimation.inference.model import Model
from estimation.inference.parameters import ABUNDANCE_PARAMETER, DETECTION_PARAMETER
from estimation.inference.random_effects.terms import RandomTerm

_PER_UNIT = ABUNDANCE_PARAMETER.name
_PER_OCCASION = DETECTION_PARAMETER.name
_MOST_GROUPED = 120
_NONE = np.zeros(0)


class LogPosterior:
    """A function of `shared` (grouped effects, coordinates, then the free SDs of `own` and `many` terms) and `local`
    (the standard normals of the `own` terms, then of the `many`)."""

    def __init__(self, model: Model, priors: Priors) -> None:
        self.model = model
        self.priors = priors
        self.precision, self.tilt = priors.on_coordinates(model)
        self.own, self.grouped, self.many = _sorted_terms(model)
        self.local_terms = [*self.own.values(), *self.many]
        self.grouped_size = sum(len(term.labels) for term in self.grouped)
        self.coordinates = slice(self.grouped_size, self.grouped_size + model.size)
        self.shared_size = self.coordinates.stop + len(self.local_terms)
        self.local_size = sum(len(term.labels) for term in self.local_terms)

        ends = np.cumsum([0, *(predictor.rows.size for predictor in model.predictors.values())]).tolist()
        self._rows = {name: slice(ends[at], ends[at + 1]) for at, name in enumerate(model.predictors)}
        self._offset = np.concatenate([predictor.offset for predictor in model.predictors.values()])
        self._own_size = sum(len(term.labels) for term in self.own.values())
        self._unit_size = len(self.own[_PER_UNIT].labels) if _PER_UNIT in self.own else 0
        self._many_term = _term_of_each(self.many) + len(self.own)
        self._own_sds = np.array([0, max(len(self.own) - 1, 0)])
        self._own_slots = [at for at, name in enumerate((_PER_UNIT, _PER_OCCASION)) if name in self.own]
        if self.own:
            anchors = model.family.anchors()
            assert anchors is not None
            self._anchors = (anchors.bounds, anchors.counts, anchors.anchored, 0.5 * anchors.overdispersed)
        effects = self._indicators([*self.grouped, *self.many])
        self._effects = _arrays(effects)
        self._effects_back = _arrays(effects.T)
        self._zeros = np.zeros(effects.shape[1])
        self._blocks = [(self._rows[name], model.places[name], each.basis) for name, each in model.predictors.items()]

    def __call__(self, shared: Floats, local: Floats) -> tuple[float, Floats, Floats]:
        """The log density and its gradients."""
        coordinates = shared[self.coordinates]
        family = self.model.family
        in_shared = np.empty(self.shared_size)
        in_local = np.empty(self.local_size)
        in_coordinates = self.tilt - self.precision @ coordinates
        value = 0.5 * float((self.tilt + in_coordinates) @ coordinates)
        effects = shared[: self.grouped_size]
        if self.local_terms:
            sds, log_slopes, log_prior, in_free = self.deviations(shared[self.coordinates.stop :])
            value += log_prior
            in_sds = np.zeros(len(sds))
        if self.many:
            standard = local[self._own_size :]
            effects = np.concatenate([effects, sds[self._many_term] * standard])
            value -= 0.5 * float(standard @ standard)

        flat = self._flat(coordinates, effects)
        if self.own:
            placing = self._placing(sds, local)
            values, notes = kernels.straighten(flat[self._rows[_PER_UNIT]], flat[self._rows[_PER_OCCASION]], *placing)
            value += values.sum()
        pieces, slopes = family.evaluate({name: flat[None, rows] for name, rows in self._rows.items()}, family.observed)
        if self.own:
            in_own_sds, in_local[: self._own_size] = kernels.straighten_back(
                slopes[_PER_UNIT][0], slopes[_PER_OCCASION][0], notes, *placing
            )
            in_sds[: len(self.own)] = in_own_sds[self._own_slots]

        in_flat = np.concatenate([slopes[name][0] for name in self._rows])
        for rows, place, basis in self._blocks:
            in_coordinates[place] += basis @ in_flat[rows]
        in_shared[self.coordinates] = in_coordinates
        if len(effects):
            in_effects = kernels.spread(self._zeros, *self._effects_back, in_flat)
            in_shared[: self.grouped_size] = in_effects[: self.grouped_size]
        if self.many:
            in_many = in_effects[self.grouped_size :] * sds[self._many_term]
            in_local[self._own_size :] = in_many - standard
            in_sds += np.bincount(self._many_term, in_many * standard)
        if self.local_terms:
            in_shared[self.coordinates.stop :] = in_free + in_sds * log_slopes
        return value + pieces.sum(), in_shared, in_local

    def deviations(self, free: Floats) -> tuple[Floats, Floats, float, Floats]:
        return kernels.deviations(free, float(self.priors.sd_scale), self.priors.sd_uniform)

    def natural(self, shared: Floats, local: Floats, grouped_sds: Floats) -> tuple[Floats, Floats]:
        """The model's own vector of coordinates and effects, and each random term's SD in the model's order."""
        terms = self.model.random_terms
        coordinates = shared[self.coordinates]
        if not terms:
            return coordinates, _NONE
        sds = self.deviations(shared[self.coordinates.stop :])[0]
        effects = np.concatenate([shared[: self.grouped_size], sds[self._many_term] * local[self._own_size :]])
        vector = np.concatenate([coordinates, np.empty(terms[-1].place.stop - len(coordinates))])
        start = 0
        for term in [*self.grouped, *self.many]:
            vector[term.place] = effects[start : start + len(term.labels)]
            start += len(term.labels)
        if self.own:
            without = self._flat(coordinates, effects)
            flat = without.copy()
            kernels.straighten(flat[self._rows[_PER_UNIT]], flat[self._rows[_PER_OCCASION]], *self._placing(sds, local))
            for name, term in self.own.items():
                vector[term.place][term.group] = (flat - without)[self._rows[name]]
        by_term = dict(zip([*self.local_terms, *self.grouped], [*sds, *grouped_sds], strict=True))
        return vector, np.array([by_term[term] for term in terms])

    def place_own(self, linear: Linear, sds: Floats, standard: Floats) -> Floats:
        """Add the `own` effects to a batch of predictors, in place. Returns each unit's log importance weight."""
        values = [
            kernels.straighten(abundance, detection, *self._placing(sds, normals))[0]
            for abundance, detection, normals in zip(linear[_PER_UNIT], linear[_PER_OCCASION], standard, strict=True)
        ]
        return np.array(values)

    def local_blocks(self) -> tuple[Ints, Ints]:
        """For each local coordinate, the block of coordinates that it interacts with, and its place in that block.

        Effects within one unit are a block. An effect that spans units is taken to be alone.
        """
        blocks = [np.zeros(0, dtype=np.int64)]
        alone = max(each.rows.size for each in self.model.predictors.values())
        for term in self.local_terms:
            unit = self.model.predictors[term.parameter].rows.unit
            block = np.arange(alone, alone + len(term.labels))
            alone += len(block)
            if term in self.own.values():
                block = unit
            elif term.local:
                block[term.group] = unit
            blocks.append(block)
        block = np.unique(np.concatenate(blocks), return_inverse=True)[1]
        order = np.argsort(block, kind="stable")
        place = np.empty_like(block)
        place[order] = np.arange(len(block)) - np.searchsorted(block[order], block[order])
        return block, place

    def _flat(self, coordinates: Floats, effects: Floats) -> Floats:
        flat = kernels.spread(self._offset, *self._effects, effects) if len(effects) else self._offset.copy()
        for rows, place, basis in self._blocks:
            flat[rows] += coordinates[place] @ basis
        return flat

    def _placing(self, sds: Floats, local: Floats) -> tuple:
        return sds[self._own_sds], local[: self._unit_size], local[self._unit_size : self._own_size], *self._anchors

    def _indicators(self, terms: list[RandomTerm]) -> sparse.csr_array:
        blocks = [sparse.csr_array((len(self._offset), 0))]
        for term in terms:
            rows = np.arange(len(self._offset))[self._rows[term.parameter]]
            shape = (len(self._offset), len(term.labels))
            blocks.append(sparse.csr_array((np.ones(len(rows)), (rows, term.group)), shape=shape))
        return sparse.hstack(blocks, format="csr")


def _sorted_terms(model: Model) -> tuple[dict[str, RandomTerm], list[RandomTerm], list[RandomTerm]]:
    own: dict[str, RandomTerm] = {}
    anchors = model.family.anchors()
    if anchors is not None:
        rows = {_PER_UNIT: len(anchors.bounds) - 1, _PER_OCCASION: 0 if anchors.anchored.all() else len(anchors.counts)}
        for term in model.random_terms:
            if len(term.labels) == len(term.group) == rows.get(term.parameter):
                own.setdefault(term.parameter, term)
    grouped: list[RandomTerm] = []
    many: list[RandomTerm] = []
    for term in sorted((term for term in model.random_terms if term not in own.values()), key=lambda t: len(t.labels)):
        fits = sum(len(each.labels) for each in [*grouped, term]) <= _MOST_GROUPED
        (grouped if fits else many).append(term)
    return dict(sorted(own.items())), grouped, many


def _term_of_each(terms: list[RandomTerm]) -> Ints:
    return np.repeat(np.arange(len(terms)), [len(term.labels) for term in terms])


def _arrays(matrix: sparse.sparray) -> tuple[Ints, Ints, Floats]:
    rows = sparse.csr_array(matrix)
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data.astype(float)
