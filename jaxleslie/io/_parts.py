"""Survival U, fertility F and clonal growth C, kept apart as COMPADRE keeps them: A = U + F + C."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from .._common.projection import Projection
from .._tables.headers import label_key, mentions, plain

PARTS = {
    "A": "a|projection|full|matrix",
    "U": "u|t|p|surv(ival)?|transitions?|growth|stasis|shrinkage|retrogression",
    "F": "f|fert(ility)?|fec(undity)?|reproduction|births?|sexual",
    "C": "c|clonal(ity)?|clonalreproduction",
}
SPELT_OUT = r"surv\w*|fert\w*|fec\w*|clonal\w*|projection"
SAME_SUM = 2e-3  # between A and its parts, each printed to three decimals


class BadSplit(ValueError):
    """The parts are at fault, but the `whole` matrix still has its λ."""

    def __init__(self, message: str, whole: Projection) -> None:
        super().__init__(message)
        self.whole = replace(whole, fertility=None)


def part_named(title: str) -> str | None:
    text = plain(title)
    matches = (
        k for k, name in PARTS.items() if re.fullmatch(f"(mat(rix)?)?({name})(mat(rix)?)?", text)
    )
    return next(matches, None)


def _owner_and_part(title: str) -> tuple[str, str | None]:
    """The part's name may stand anywhere: oak_U, matU oak, oak_U_2001."""
    if part := part_named(title):
        return "", part
    pieces = re.split(r"[-_ ./]+", title)
    for k in reversed(range(len(pieces))):
        if part := part_named(pieces[k]):
            return " ".join(pieces[:k] + pieces[k + 1 :]), part
    return title, None


def grouped(titles: Iterable[str]) -> dict[str, dict[str, str]]:
    """Titles of files or sheets by matrix and part: oak_U and oak_F belong together.

    Plots and treatments are lettered too, so only U, or a title such as matF, marks a part surely.
    """
    split = {title: _owner_and_part(title) for title in titles}
    owners: dict[str, dict[str, str]] = {}
    for title, (owner, part) in split.items():
        if part:
            owners.setdefault(label_key(owner), {}).setdefault(part, title)
    groups: dict[str, dict[str, str]] = {}
    for title, (owner, part) in split.items():
        parts = owners.get(label_key(owner), {})
        is_all = len(parts) == len(split) and not owner
        is_sure = any(mentions(one, "u|mat(rix)?[uf]") for one in parts.values())
        is_named = (
            owner and "F" in parts and all(mentions(one, SPELT_OUT) for one in parts.values())
        )
        if part and parts[part] == title and (is_sure or is_named or (is_all and "F" in parts)):
            groups[split[next(iter(parts.values()))][0]] = parts
        else:
            groups[title] = {"A": title}
    return groups


def in_order(part: Projection, first: Projection, name: str) -> np.ndarray:
    """The part's matrix, with its classes in the order of the first's."""
    if part.matrix.shape != first.matrix.shape:
        sizes = f"{len(first.matrix)} and {len(part.matrix)}"
        raise ValueError(f"The parts of {name} have {sizes} classes. Give each part all of them.")
    if not (part.classes and first.classes):
        return np.asarray(part.matrix)
    own, wanted = ([label.casefold() for label in one.classes or ()] for one in (part, first))
    if sorted(own) != sorted(wanted):
        raise ValueError(
            f"The parts of {name} have different classes: {', '.join(first.classes)} against "
            f"{', '.join(part.classes)}. Label them alike."
        )
    order = [own.index(label) for label in wanted]
    return np.asarray(part.matrix[np.ix_(order, order)])


def joined(parts: Mapping[str, Projection], name: str) -> Projection:
    """Clonal offspring count as offspring. Parts with gaps leave a whole A without its split."""
    first = next((part for part in parts.values() if part.classes), next(iter(parts.values())))
    found = {key: in_order(part, first, name) for key, part in parts.items()}
    if "A" not in found and "U" not in found:
        raise ValueError(f"{name} has reproduction alone. Add survival U, or the whole matrix A.")
    if "A" not in found and "F" not in found:
        raise ValueError(f"{name} has survival alone. Add fertility F, or the whole matrix A.")
    births = found.get("F", 0) + found.get("C", 0) + np.zeros_like(first.matrix)
    whole = found["A"] if "A" in found else found["U"] + births
    if "F" not in found or np.isnan(births + found.get("U", 0)).any():
        note = ["its parts have gaps or lack F, so the split is unknown"] * (len(found) > 1)
        return replace(first, matrix=whole, fertility=None, notes=(*first.notes, *note))
    gap = whole - births - found.get("U", np.maximum(whole - births, 0))
    for row, column in np.argwhere(np.abs(gap) > SAME_SUM * (1 + whole))[:1]:
        raise BadSplit(
            f"{name}: in row {row + 1}, column {column + 1}, A is {whole[row, column]:g} but its "
            f"parts come to {(whole - gap)[row, column]:g}. Correct one of them.",
            replace(first, matrix=whole),
        )
    note = ["offspring are F" + " + C" * ("C" in found)]
    return replace(
        first, matrix=whole, fertility=np.minimum(births, whole), notes=(*first.notes, *note)
    )
