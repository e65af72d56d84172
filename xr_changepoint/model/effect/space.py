"""The effect's prior in space: a sum of kinds of pattern, each with a variance of its own."""

from collections.abc import Callable

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import principal
from xr_changepoint.core.sphere import Places, spread_out
from xr_changepoint.model.effect.variances import Component, VarianceComponents
from xr_changepoint.model.fields import bumps, land, smooth_fields, waves
from xr_changepoint.model.priors import (
    NOISE_MARGIN,
    PATCHES,
    SPACE_COMMON,
    SPACE_EXPECTED,
    SPACE_FAINT,
    SPACE_FEW_PLACES,
    SPACE_FIELDS,
    SPACE_MOST_FOUND,
    SPACE_NOISE_LIKE,
    SPACE_NOISE_MODES,
    SPACE_PATCH_KNOTS,
    SPACE_PATTERN_COST,
    SPACE_RARE,
    SPACE_SHARE,
    SPACE_SHORTLIST,
    SPACE_VARIATION,
    SPACE_ZONAL,
)


class SpacePrior:
    """Uniform, zonal, smooth, land-bound, noise-like and local patterns."""

    def __init__(self, places: Places, unit: Array, origin: int | None) -> None:
        """`unit` (N,) is the relative size of the noise at each place's height."""
        self.places, self._unit = places, unit[:, None]
        section, points = places.section, places.coordinates
        self._centres = points[spread_out(points, max(*PATCHES.values(), *SPACE_FIELDS.values()))]
        kinds = [(np.ones((len(places), 1)), SPACE_EXPECTED)]
        if section.any():
            more = 6 if places.height is not None else 1
            knots = section[spread_out(section, more * max(SPACE_ZONAL.values()))]
            zonal = [smooth_fields(section, knots[: more * n], by) for by, n in SPACE_ZONAL.items()]
            kinds += [(one, SPACE_COMMON) for one in zonal]
        if not places.is_zonal:
            kinds += [
                (smooth_fields(points, self._centres[:n], by), SPACE_RARE)
                for by, n in SPACE_FIELDS.items()
            ]
        #: These in units of each place's noise give the shapes that the noise is resolved into.
        self.smooth = np.hstack([one for one, _ in kinds])
        #: The patterns that are sought beside patches; the noise's own modes come first.
        self._named = [np.empty((len(places), 0))] + ([] if places.is_zonal else [waves(places)])
        if not places.is_zonal and np.ptp(share := land(places)[:, None]):
            self._named.append(np.hstack([share, 1 - share, share > 0.5]))
            kinds += [(2 * share - 1, SPACE_RARE), (share * kinds[1][0], SPACE_RARE)]
        self.kinds = [Component(one * self._unit, shape, SPACE_SHARE) for one, shape in kinds]
        self._noise_like: list[tuple[Component, Array]] = []
        if len(places) > 1:
            length, count = SPACE_NOISE_LIKE
            shapes = [
                np.ones((len(places), 1)),
                smooth_fields(points, self._centres[:count], length),
            ]
            shapes += [np.eye(len(places))] if len(places) <= SPACE_FEW_PLACES else []
            self._noise_like = [(Component(one, SPACE_RARE, SPACE_SHARE), one) for one in shapes]
            self.kinds += [kind for kind, _ in self._noise_like]
        if origin is not None and len(places) > 1:
            column = points[places.above(origin)].mean(axis=0)
            patches = [self._patch(column, radius, SPACE_RARE) for radius in PATCHES]
            # One lot of rough detail serves for all three.
            self.kinds += [kind for patch in patches for kind in patch[:2]] + patches[1][2:]
        self._n_found = 0

    def follow(self, noise_size: Array, weather: Array) -> None:
        """A forced change is often largest where the climate varies most of itself."""
        relative = noise_size / np.sqrt(self.places.weight @ (noise_size / self._unit[:, 0]) ** 2)
        for kind, shape in self._noise_like:
            kind.columns = shape * relative[:, None]
        root = (np.sqrt(self.places.weight) / noise_size)[:, None]
        modes = principal(weather * root, SPACE_NOISE_MODES)[0] / root / self._unit
        self._named[0] = modes / np.abs(modes).max(axis=0)

    def _patch(self, centre: Array, radius: float, shape: float) -> list[Component]:
        """A bump, and smooth and rough detail within it."""
        points = self.places.coordinates
        distance = np.sum((points - centre) ** 2, axis=1, keepdims=True)
        distance = (distance - distance.min()) / radius**2
        inside = np.exp(-((distance / 1.5) ** 2))
        near = points[inside[:, 0] >= 0.05]
        knots = near[spread_out(near, SPACE_PATCH_KNOTS)]
        detail = [
            inside * smooth_fields(points, one, radius / by)
            for one, by in ((knots[:20], 1.5), (knots, 6))
        ]
        return [
            Component(one * self._unit, shape, SPACE_SHARE) for one in (np.exp(-distance), *detail)
        ]

    def learn(
        self,
        loading: Array,
        scores: Array,
        signal: Array,
        judge: Callable[[Array], Array],
    ) -> Array:
        """Update every variance, and return the prior's root in terms of the scores.

        Column j of `scores` (K, J) is unit noise plus ``sqrt(signal[j]) * loading @ pattern``. The
        `judge` gives the log likelihood that the own series of each of some filters supports.
        """
        groups = [group for group in (np.arange(1), np.arange(1, len(signal))) if len(group)]
        strength = np.array([np.exp(np.mean(np.log(signal[group]))) for group in groups])
        score = np.zeros((len(groups), len(scores), max(map(len, groups))))
        for row, group in enumerate(groups):
            score[row, :, : len(group)] = scores[:, group] * np.sqrt(strength[row])
        loaded = {kind: loading @ kind.columns for kind in self.kinds}

        def root() -> Array:
            return np.hstack([one * np.sqrt(kind.variance) for kind, one in loaded.items()])

        def update(kinds: list[Component]) -> None:
            for kind in kinds:
                mean = sum(
                    k.columns @ (k.variance * fit.score[0, :, 0] @ one) for k, one in loaded.items()
                )
                size = np.sqrt(self.places.weight @ (mean / self._unit[:, 0]) ** 2)
                fit.update(kind, loaded[kind], float(max(size, faint)))

        gram, before = strength[:, None, None] * np.eye(len(scores)), root()
        fit = VarianceComponents(gram, score, np.array(list(map(len, groups))), before @ before.T)
        faint = SPACE_FAINT / np.linalg.norm(loaded[self.kinds[0]])
        if not before.any():
            # The plainest kinds first, so that a patch is only taken for what they leave.
            update(
                [kind for kind in self.kinds if kind.columns.shape[1] <= min(SPACE_ZONAL.values())]
            )
        while len(self.places) > 1 and self._n_found < SPACE_MOST_FOUND:
            if not (patch := self._best_pattern(fit, loading, judge)):
                break
            self._n_found += 1
            self.kinds += patch
            loaded |= {kind: loading @ kind.columns for kind in patch}
            update(patch)
        update(self.kinds)
        return root()

    def _best_pattern(
        self, fit: VarianceComponents, loading: Array, judge: Callable[[Array], Array]
    ) -> list[Component]:
        """The pattern that would add most, if that pays for the search: a matching pursuit."""
        points, gram, score = self.places.coordinates, fit.gram[0], fit.score[0, :, 0]

        def tried(patterns: Array) -> tuple[Array, Array]:
            columns = loading @ (patterns * self._unit)
            filters = gram @ columns
            return (score @ columns) ** 2 / (
                np.sum(filters * columns, axis=0) + 1e-300
            ) / 2, filters

        sets = [bumps(points, self._centres[:count], radius) for radius, count in PATCHES.items()]
        sets += self._named
        counts, patterns = [one.shape[1] for one in sets], np.hstack(sets)
        cost = np.log(len(sets) * np.repeat(counts, counts)) + SPACE_PATTERN_COST * (
            1 + self._n_found
        )
        gain, filters = tried(patterns)
        likely = np.argsort(cost - gain / NOISE_MARGIN)[:SPACE_SHORTLIST]
        profit = np.minimum(gain[likely], judge(filters[:, likely].T)) - cost[likely]
        if profit.max() < 0:
            return []
        best = likely[profit.argmax()]
        pattern, which = patterns[:, [best]], np.searchsorted(np.cumsum(counts), best, "right")
        if which < len(PATCHES):
            near = points[np.argsort(-pattern[:, 0])[:25]]
            radii = list(PATCHES)[which] * np.array([0.7, 1, 1.4])
            finer = tried(np.hstack([bumps(points, near, radius) for radius in radii]))[0]
            radius, centre = divmod(finer.argmax(), len(near))
            kinds = self._patch(near[centre], radii[radius], SPACE_COMMON)
        else:
            length, count = SPACE_VARIATION
            detail = pattern * smooth_fields(points, self._centres[:count], length)
            kinds = [
                Component(one * self._unit, SPACE_COMMON, SPACE_SHARE) for one in (pattern, detail)
            ]
        # It may be the whole of the effect.
        kinds[0].share = 1 / np.sqrt(self.places.weight @ pattern[:, 0] ** 2)
        return kinds
