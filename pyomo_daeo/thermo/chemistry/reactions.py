"""Checks of the user's reactions, which become exact vectors over the species."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from pyomo_daeo.errors import ModelError
from pyomo_daeo.thermo import checks

# A coefficient this close to a simple fraction is that fraction, so that 1/3 cancels in redundant reactions.
ROUNDING = 1e-14
MAX_DENOMINATOR = 10**6
_ELEMENTS = (
    "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr Rb Sr Y Zr "
    "Nb Mo Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Th U"
)
_ATOMS = re.compile(f"({'|'.join(sorted(_ELEMENTS.split(), key=len, reverse=True))})([1-9][0-9]+|[2-9]|)")
_CARBON_NUMBER = re.compile(r"[INC]?C\d+")  # as in a gas analysis

Formula = Mapping[str, float]


def stoichiometry(reactions: Any, species: Sequence[str], formulas: Mapping[str, Formula]) -> list[list[Fraction]]:
    """Return a row of coefficients for each reaction. A name that is not in `formulas` may spell its own."""
    if reactions is None:
        return []
    if isinstance(reactions, Mapping | str) or not hasattr(reactions, "__iter__"):
        raise ModelError(f"reactions must be a list of dicts, such as [{{'A': -1, 'B': 2}}]; got {reactions!r}.")
    return [_row(reaction, species, formulas) for reaction in reactions]


def _row(reaction: Any, species: Sequence[str], formulas: Mapping[str, Formula]) -> list[Fraction]:
    if not isinstance(reaction, Mapping):
        raise ModelError(f"A reaction must be a dict of coefficients, such as {{'A': -1, 'B': 2}}; got {reaction!r}.")
    for name in reaction:
        if name not in species:
            raise ModelError(f"Unknown species {name!r} in the reaction {reaction}; the mixture has {list(species)}.")
    given = {name: _exact(checks.number(f"The coefficient of {name!r}", value)) for name, value in reaction.items()}
    given = {name: value for name, value in given.items() if value}
    if not min(given.values(), default=0) < 0 < max(given.values(), default=0):
        raise ModelError(f"The reaction {reaction} needs reactants, with negative coefficients, and products.")
    _check_balance(reaction, given, formulas)
    return [given.get(name, Fraction(0)) for name in species]


def _exact(value: float) -> Fraction:
    simple = Fraction(value).limit_denominator(MAX_DENOMINATOR)
    return simple if abs(simple - value) <= ROUNDING * abs(value) else Fraction(repr(value))


def _check_balance(reaction: Mapping, given: dict[str, Fraction], formulas: Mapping[str, Formula]) -> None:
    atoms = {name: formulas.get(name) or _spelled(name) for name in given}
    is_guess = not formulas.keys() >= given.keys()
    # Labels such as "B", "C" or "P2" spell elements by chance.
    has_compound, has_count = any(len(each) > 1 for each in atoms.values()), re.search(r"\d", "".join(given))
    if not all(atoms.values()) or (is_guess and not (has_compound and has_count)):
        return
    for element in sorted({element for each in atoms.values() for element in each}):
        if made := sum(value * Fraction(atoms[name].get(element, 0)) for name, value in given.items()):
            raise ModelError(
                f"The reaction {reaction} is not balanced: it {'makes' if made > 0 else 'loses'} {float(abs(made)):g} "
                f"{element}. Correct its coefficients{', or rename a species that is no formula' * is_guess}."
            )


def _spelled(name: str) -> Counter[str]:
    """Return the atoms of a name that is a formula, and else none."""
    atoms: Counter[str] = Counter()
    if not _ATOMS.sub("", name) and not _CARBON_NUMBER.fullmatch(name):
        for element, count in _ATOMS.findall(name):
            atoms[element] += int(count or 1)
    return atoms
