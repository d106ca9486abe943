"""What a fit varies for each link: free parameters on which the likelihood is well behaved, and their priors."""

from dataclasses import replace
from functools import singledispatch

import numpy as np
from scipy import special

from app.core.arrays import Bools, Floats, Ints
from app.families.factor.links import (
    Arrays,
    CellLink,
    DefaultProbit,
    Link,
    OrderedProbit,
    TwoFactorProbit,
    ZShift,
    thresholds_of,
)
from app.families.factor.parts import Design, DesignBasis, Part, drivers_of, loading_parts
from app.families.factor.responses import NEVER
from app.ratings.matrices import KINDS, kind_masks

_UPPER_SHARE = 0.55  # Of the live grades. On the agency scales this is about investment grade.
# At the default shrinkage, the standard deviations of the normal priors.
_SD_SHAPE = 1.0
_SD_LEVEL = 1.0  # About the smoothed rates.


@singledispatch
def design_for(link: Link, given: DesignBasis) -> Design:
    raise NotImplementedError


class _Levels:
    """Each grade's through-the-cycle chances, as log odds against staying. Moves that are never seen stay at zero."""

    def __init__(self, given: DesignBasis, pooled: Floats, events: Floats, outcomes: list[str]) -> None:
        self.odds = np.log(np.maximum(pooled, 1e-300)).clip(NEVER)
        commonest = np.eye(pooled.shape[1], dtype=bool)[pooled.argmax(axis=1)]
        is_fitted = given.options.intercepts == "likelihood" and not given.options.smooth_grades
        self.free = (pooled > 0) & ~commonest & is_fitted
        start = self.odds[self.free]
        labels = [f"the level of {given.grades[i]} to {outcomes[j]}" for i, j in np.argwhere(self.free)]
        self.part = Part(labels, start, (events[self.free] + 0.01) ** -0.5, start - 25, start + 10, are_log_rates=True)

    def chances(self, free: Floats) -> Floats:
        odds = np.broadcast_to(self.odds, (*free.shape[:-1], *self.odds.shape)).copy()
        odds[..., self.free] = free
        return np.asarray(special.softmax(odds, axis=-1))


def _stretch(drivers: Floats, factors: int, held: Floats | float | None = None) -> Floats:
    """[..., G] E[Φ(d + k·x)] = Φ(d / √(1 + k²)), which ties an intercept to its through-the-cycle chance."""
    variance = (drivers[..., :factors, :] ** 2).sum(axis=-2)
    return np.asarray(np.sqrt(1 + (variance if held is None else np.square(held) + np.zeros_like(variance))))


def _survival(table: Floats) -> Floats:
    return np.column_stack([table[:-1, :-1].sum(axis=1), table[:-1, -1]])


def _one_loading(given: DesignBasis, events: float) -> dict[str, Part]:
    return loading_parts(
        given, ["all grades"], np.array([events]), kinds=np.zeros(1, np.int64), signs=np.ones(1), typical=0.2
    )


@design_for.register
def _(link: DefaultProbit, given: DesignBasis) -> Design:
    levels = _Levels(given, _survival(given.pooled), _survival(given.events), ["survival", "default"])

    def parameters(free: Arrays) -> tuple[Arrays, Floats]:
        drivers = drivers_of(free, np.ones((given.factors, 1)))
        return {
            "intercepts": thresholds_of(levels.chances(free["levels"]))[..., 0]
            * _stretch(drivers, given.factors, given.held)
        }, drivers[..., 0]

    return Design({"levels": levels.part, **_one_loading(given, given.events[:, -1].sum())}, parameters)


@design_for.register
def _(link: ZShift, given: DesignBasis) -> Design:
    levels = _Levels(given, given.pooled[:-1], given.events[:-1], list(given.grades))

    def parameters(free: Arrays) -> tuple[Arrays, Floats]:
        drivers = drivers_of(free, np.ones((given.factors, 1)))
        # The link stretches its thresholds by the loading that is tried, which intercepts by moments must not follow.
        ratio = _stretch(drivers, given.factors, given.held) / _stretch(drivers, given.factors)
        return {"thresholds": thresholds_of(levels.chances(free["levels"])) * ratio[..., None]}, drivers[..., 0]

    return Design({"levels": levels.part, **_one_loading(given, given.events.sum() - given.events.trace())}, parameters)


@design_for.register
def _(link: TwoFactorProbit, given: DesignBasis) -> Design:
    levels = _Levels(given, _survival(given.pooled), _survival(given.events), ["survival", "default"])
    survivors = given.events[:-1, :-1]
    moves = _Levels(given, given.pooled[:-1, :-1] + 1e-300 * np.eye(link.live), survivors, list(given.grades))
    events = np.array([given.events[:, -1].sum(), survivors.sum() - survivors.trace()])

    def parameters(free: Arrays) -> tuple[Arrays, Floats]:
        drivers = drivers_of(free, np.eye(2)[: given.factors])
        stretch = _stretch(drivers, given.factors, given.held)
        return {
            "intercepts": thresholds_of(levels.chances(free["levels"]))[..., 0] * stretch[..., :1],
            "thresholds": thresholds_of(moves.chances(free["moves"])) * stretch[..., 1:, None],
        }, drivers

    loadings = loading_parts(given, ["defaults", "moves"], events, kinds=np.arange(2), signs=np.ones(2), typical=0.2)
    return Design({"levels": levels.part, "moves": moves.part, **loadings}, parameters)


@design_for.register
def _(link: OrderedProbit, given: DesignBasis) -> Design:
    """The first two thresholds are 0 and −1. A grade is placed by its signals at its own two edges.

    Without shrinkage the tails are normal, as in the paper.
    """
    live = link.live
    grades = given.grades[:-1]
    cuts = thresholds_of(given.pooled[:-1]).clip(-5, 5)
    rows = np.arange(live)
    gap = np.maximum(rows - 1, 0)  # The best grade has no upper edge, so it takes the two below it.
    widths = np.log(np.maximum(cuts[rows, gap] - cuts[rows, gap + 1], 0.2))
    moves = given.events[:-1].sum(axis=1) - np.diag(given.events)[:-1]
    scale = 0.4 / np.sqrt(moves + 1)
    factor_of = np.ones((given.factors, live))

    def parameters(free: Arrays) -> tuple[Arrays, Floats]:
        gaps = np.exp(np.concatenate([np.zeros_like(free["levels"][..., :1]), free["gaps"]], axis=-1))
        thresholds = -np.concatenate([np.zeros_like(gaps[..., :1]), gaps.cumsum(axis=-1)], axis=-1)
        arrays = {"thresholds": thresholds}
        lower_edges = free["levels"]
        other_edges = lower_edges + np.where(rows, 1, -1) * np.exp(free["widths"])
        if "tails" in free:
            weight = np.exp(free["tails"])
            arrays["tail_weight"] = weight[..., 0]
            lower_edges, other_edges = (np.sinh(weight * edges) / weight for edges in (lower_edges, other_edges))
        scales = gaps[..., gap] / np.abs(other_edges - lower_edges)
        arrays |= {"intercepts": thresholds - scales * lower_edges, "scales": scales}
        return arrays, drivers_of(free, factor_of) * scales[..., None, :]

    parts = {
        "levels": Part(
            [f"the intercept of {grade}" for grade in grades],
            start=cuts[rows, rows],
            scale=scale,
            lower=-8.0,
            upper=8.0,
            prior_sd=4.0,
        ),
        "widths": Part(
            [f"the scale of {grade}" for grade in grades],
            start=widths,
            scale=scale / 3,
            lower=-3.0,
            upper=3.0,
            prior_sd=_SD_SHAPE,
            prior_mean=widths,
        ),
        "gaps": Part(
            [f"the threshold below {grade}" for grade in grades[2:]],
            start=0.0,
            scale=0.05,
            lower=-12 / live**0.5,
            upper=4.0,
            prior_sd=3 * _SD_SHAPE,
        ),
    }
    if given.options.shrinkage:
        parts["tails"] = Part(
            ["the weight of the tails"], start=0.0, scale=0.1, lower=-5.0, upper=1.0, prior_sd=_SD_SHAPE
        )
    loadings = loading_parts(
        given, list(grades), moves, kinds=np.zeros(live, np.int64), signs=np.ones(live), typical=0.15
    )
    return Design(parts | loadings, parameters, factor_of)


def far_moves(size: int) -> Bools:
    """Return [R, R] the moves down by more than about one letter grade. Its transpose marks those up."""
    origin, target = np.indices((size, size))
    return np.asarray(target - origin > max((size - 1) // 7, 1))


def cell_groups(grades: tuple[str, ...], grouping: str) -> dict[str, Floats]:
    """Return named masks [R, R] of the moves that share a loading. None spans two kinds of move."""
    size = len(grades)
    kinds = dict(zip((f"{kind}s" for kind in KINDS), kind_masks(size), strict=True))
    if grouping == "kinds":
        return kinds
    origin, target = np.indices((size, size))
    if grouping == "cells":
        cells = np.argwhere(sum(kinds.values()))
        return {f"{grades[i]} to {grades[j]}": ((origin == i) & (target == j)).astype(float) for i, j in cells}
    upper = origin < round(_UPPER_SHARE * (size - 1))
    last = origin == size - 2
    far = far_moves(size)
    downgrades, upgrades, defaults = kinds.values()
    return {
        "downgrades of upper grades": np.where(upper & ~far, downgrades, 0),
        "downgrades of lower grades": np.where(~upper & ~far, downgrades, 0),
        "far downgrades": np.where(far, downgrades, 0),
        "upgrades of upper grades": np.where(upper & ~last, upgrades, 0),
        "upgrades of lower grades": np.where(~upper & ~last, upgrades, 0),
        "upgrades of the last grade": np.where(last, upgrades, 0),
        "defaults above the last grade": np.where(~last, defaults, 0),
        "defaults of the last grade": np.where(last, defaults, 0),
    }


def moved_kinds(pooled: Floats) -> Ints:
    """Return the kinds of move that can happen."""
    return np.flatnonzero(np.tensordot(kind_masks(len(pooled)), pooled) > 0)


@design_for.register
def _(link: CellLink, given: DesignBasis) -> Design:
    """The cells of a row and a group share their level: their split does not depend on the drivers."""
    rates = np.maximum(given.pooled, 0) * (1 - np.eye(link.size))
    if link.response.cohort:
        rates = rates / np.maximum(np.diag(given.pooled), 1e-6)[:, None]
    groups = cell_groups(given.grades, given.options.grouping)
    named = {name: np.where(rates > 0, mask, 0) for name, mask in groups.items()}
    named = {name: mask for name, mask in named.items() if mask.any()}
    masks = np.array(list(named.values()))
    kinds = np.tensordot(masks, kind_masks(link.size), ((1, 2), (1, 2))).argmax(axis=1)
    present = np.unique(kinds)
    factor = np.zeros_like(kinds)
    if given.factors == len(present):  # Each kind of move has a factor of its own.
        factor = np.searchsorted(present, kinds)
    elif given.factors == 2:  # Upgrades have the second factor.
        factor = np.where(kinds == 1, 1, 0)
    factor_of = (factor == np.arange(given.factors)[:, None]).astype(float)
    if given.crossed:
        factor_of = np.ones_like(factor_of)
    signs = np.where(kinds == 1, 0.0 if given.factors == 1 and len(present) > 1 else -1, 1)

    if given.options.smooth_grades:
        levels, blocks = _levels_by_group(given, named)
    else:
        levels, blocks = _levels_by_group_and_grade(given, named)
    base = np.where(rates > 0, np.log(np.maximum(rates, 1e-300)), NEVER)

    def parameters(free: Arrays) -> tuple[Arrays, Floats]:
        intercepts = base + np.tensordot(free["levels"], blocks, 1)
        return {"intercepts": intercepts}, np.tensordot(drivers_of(free, factor_of), masks, 1)

    loadings = loading_parts(given, list(named), np.tensordot(masks, given.events), kinds, signs, typical=0.5)
    return Design({"levels": levels, **loadings}, parameters, factor_of)


def _levels_by_group_and_grade(given: DesignBasis, groups: dict[str, Floats]) -> tuple[Part, Floats]:
    """Return B levels, and [B, R, R] what each of them adds to the intercepts."""
    masks = np.array(list(groups.values()))
    group, row = np.nonzero(masks.any(axis=2))
    blocks = masks[group] * np.eye(len(given.grades))[row][:, :, None]
    labels = [f"the level of {list(groups)[g]} from {given.grades[i]}" for g, i in zip(group, row, strict=True)]
    return _levels(labels, blocks, given), blocks


def _levels_by_group(given: DesignBasis, groups: dict[str, Floats]) -> tuple[Part, Floats]:
    """Return the same for smoothed rates, in which a level for each grade would undo the smoothing."""
    blocks = np.array(list(groups.values()))
    levels = _levels([f"the level of {name}" for name in groups], blocks, given)
    return replace(levels, scale=np.minimum(levels.scale, _SD_LEVEL), prior_sd=_SD_LEVEL), blocks


def _levels(labels: list[str], blocks: Floats, given: DesignBasis) -> Part:
    scales = (np.tensordot(blocks, given.events) + 0.01) ** -0.5
    return Part(labels, start=0.0, scale=scales, lower=-25.0, upper=10.0, are_log_rates=True)
