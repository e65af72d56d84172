"""The effect's prior in space: a sum of kinds of pattern, each with a variance of its own."""

from collections.abc import Callable

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.fields import PATCHES, bumps, land, smooth_fields
from xr_changepoint.core.sphere import Places, spread_out
from xr_changepoint.model.effect.variances import NOISE_MARGIN, Component, VarianceComponents

#: The prior's shape for a kind that is expected, that is common, and that is rare.
_EXPECTED, _COMMON, _RARE = 1.0, 0.6, 0.05
#: A kind's prior scale, as a share of the whole effect's root mean square.
_SHARE = 0.3
#: Length scales, as shares of the domain, and knots: in latitude and height, and every way.
_ZONAL = {0.3: 12, 0.08: 40, 0.025: 40}
_FIELDS = {0.5: 30, 0.2: 90, 0.08: 180}
_NOISE_LIKE, _PATCH_KNOTS = (0.15, 90), 90
#: Up to this many places, each may also depart from the others on its own.
_FEW_PLACES = 300
#: Patches that an effect may have, and the tries that each centre stands for in the search.
_MOST_PATCHES, _TRIES = 4, 30
#: An effect too faint to see is taken to be this many standard errors, or it would seem to be
#: known that it is zero.
_FAINT = 3.0


class SpacePrior:
    """Uniform, zonal, smooth, land-bound, noise-like and local patterns."""

    def __init__(self, places: Places, unit: Array, origin: int | None) -> None:
        """`unit` (N,) is the relative size of the noise at each place's height."""
        self.places, self._unit = places, unit[:, None]
        section, points = places.section, places.coordinates
        self._centres = points[spread_out(points, max(*PATCHES.values(), *_FIELDS.values()))]
        kinds = [(np.ones((len(places), 1)), _EXPECTED)]
        if section.any():
            more = 6 if places.height is not None else 1
            knots = section[spread_out(section, more * max(_ZONAL.values()))]
            zonal = [smooth_fields(section, knots[: more * n], by) for by, n in _ZONAL.items()]
            kinds += [(own, _COMMON) for own in zonal]
        if not places.is_zonal:
            kinds += [
                (smooth_fields(points, self._centres[:n], by), _RARE) for by, n in _FIELDS.items()
            ]
        #: These in units of each place's noise give the shapes that the noise is resolved into.
        self.smooth = np.hstack([own for own, _ in kinds])
        if not places.is_zonal and np.ptp(share := land(places)[:, None]):
            kinds += [(2 * share - 1, _RARE), (share * kinds[1][0], _RARE)]
        self.kinds = [Component(own * self._unit, shape, _SHARE) for own, shape in kinds]
        self._noise_like: list[tuple[Component, Array]] = []
        if len(places) > 1:
            length, count = _NOISE_LIKE
            shapes = [
                np.ones((len(places), 1)),
                smooth_fields(points, self._centres[:count], length),
            ]
            shapes += [np.eye(len(places))] if len(places) <= _FEW_PLACES else []
            self._noise_like = [(Component(own, _RARE, _SHARE), own) for own in shapes]
            self.kinds += [kind for kind, _ in self._noise_like]
        if origin is not None and len(places) > 1:
            column = points[places.above(origin)].mean(axis=0)
            patches = [self._patch(column, radius, _RARE) for radius in PATCHES]
            # One lot of rough detail serves for all three.
            self.kinds += [kind for patch in patches for kind in patch[:2]] + patches[1][2:]
        self._patches = 0

    def follow(self, noise_size: Array) -> None:
        """A forced change is often largest where the climate varies most of itself."""
        relative = noise_size / np.sqrt(self.places.weight @ (noise_size / self._unit[:, 0]) ** 2)
        for kind, shape in self._noise_like:
            kind.columns = shape * relative[:, None]

    def _patch(self, centre: Array, radius: float, shape: float) -> list[Component]:
        """A bump, and smooth and rough detail within it."""
        points = self.places.coordinates
        distance = np.sum((points - centre) ** 2, axis=1, keepdims=True)
        distance = (distance - distance.min()) / radius**2
        inside = np.exp(-((distance / 1.5) ** 2))
        near = points[inside[:, 0] >= 0.05]
        knots = near[spread_out(near, _PATCH_KNOTS)]
        detail = [
            inside * smooth_fields(points, own, radius / by)
            for own, by in ((knots[:20], 1.5), (knots, 6))
        ]
        return [Component(own * self._unit, shape, _SHARE) for own in (np.exp(-distance), *detail)]

    def learn(
        self,
        loading: Array,
        scores: Array,
        signal: Array,
        judge: Callable[[Array], float] | None,
    ) -> Array:
        """Update every variance, and return the prior's root in terms of the scores.

        Column j of `scores` (K, J) is unit noise plus ``sqrt(signal[j]) * loading @ pattern``. With
        a `judge`, which gives the log likelihood that a filter's own series supports, patches are
        sought too.
        """
        groups = [group for group in (np.arange(1), np.arange(1, len(signal))) if len(group)]
        strength = np.array([np.exp(np.mean(np.log(signal[group]))) for group in groups])
        pull = np.zeros((len(groups), len(scores), max(map(len, groups))))
        for row, group in enumerate(groups):
            pull[row, :, : len(group)] = scores[:, group] * np.sqrt(strength[row])
        loaded = {kind: loading @ kind.columns for kind in self.kinds}

        def root() -> Array:
            return np.hstack([own * np.sqrt(kind.variance) for kind, own in loaded.items()])

        def update(kinds: list[Component]) -> None:
            for kind in kinds:
                mean = sum(
                    k.variance * k.columns @ (fit.pull[0, :, 0] @ own) for k, own in loaded.items()
                )
                size = np.sqrt(self.places.weight @ (mean / self._unit[:, 0]) ** 2)
                fit.update(kind, loaded[kind], float(max(size, faint)))

        gram, before = strength[:, None, None] * np.eye(len(scores)), root()
        fit = VarianceComponents(gram, pull, np.array(list(map(len, groups))), before @ before.T)
        faint = _FAINT / np.linalg.norm(loaded[self.kinds[0]])
        if not before.any():
            # The plainest kinds first, so that a patch is only taken for what they leave.
            update([kind for kind in self.kinds if kind.columns.shape[1] <= min(_ZONAL.values())])
        while judge is not None and len(self.places) > 1 and self._patches < _MOST_PATCHES:
            if not (patch := self._best_patch(fit, loading, judge)):
                break
            self._patches += 1
            self.kinds += patch
            loaded |= {kind: loading @ kind.columns for kind in patch}
            update(patch)
        update(self.kinds)
        return root()

    def _best_patch(
        self, fit: VarianceComponents, loading: Array, judge: Callable[[Array], float]
    ) -> list[Component]:
        """The patch that would add most, if that pays for the search: a matching pursuit."""
        points, gram, pull = self.places.coordinates, fit.gram[0], fit.pull[0, :, 0]

        def best(centres: Array, radius: float) -> tuple[float, float, int, Array, Array]:
            columns = loading @ (bumps(points, centres, radius) * self._unit)
            filters = gram @ columns
            gains = (pull @ columns) ** 2 / (np.sum(filters * columns, axis=0) + 1e-300) / 2
            return (
                gains.max(),
                radius,
                len(centres),
                centres[gains.argmax()],
                filters[:, gains.argmax()],
            )

        tried = [best(self._centres[:count], radius) for radius, count in PATCHES.items()]
        _, radius, count, centre, _ = max(tried, key=lambda one: one[0] - np.log(one[2]))
        near = points[np.argsort(np.sum((points - centre) ** 2, axis=1))[:25]]
        tried = [best(near, radius * factor) for factor in (0.7, 1, 1.4)]
        gain, radius, _, centre, best_filter = max(tried, key=lambda one: one[0])
        cost = NOISE_MARGIN * np.log(_TRIES * count)
        return self._patch(centre, radius, _COMMON) if gain > cost < judge(best_filter) else []
