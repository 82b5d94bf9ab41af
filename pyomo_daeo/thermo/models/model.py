"""What every Gibbs model has, and the list of them. A model is one file with a `@register`ed class."""

import copy
import inspect
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.thermo import checks

MODELS: list[type["GibbsModel"]] = []


def register(model: Any) -> Any:
    """Make a model known to `from_database`, to error messages and to the contract tests."""
    MODELS.append(model)
    return model


class GibbsModel:
    """Parameters for `_size` components, or for any number if that is None."""

    _argument: ClassVar[str]  # the keyword of `Mixture` that takes it
    _nickname: ClassVar[str] = ""  # a second name in `from_database`
    _is_tabulated: ClassVar[bool] = True  # whether it has `_from_tables`
    _size: int | None
    _least_volumes: np.ndarray | None  # m³/mol; no pressure compresses a component below this
    _labelled_call: tuple[tuple, dict] | None = None

    def __new__(cls, *values: Any, **keywords: Any) -> Self:
        """Keep arguments that have labels, since only a mixture knows the order of the components."""
        model = super().__new__(cls)
        if any(checks.labelled_parameter(cls.__name__, each) is not None for each in (*values, *keywords.values())):
            model._labelled_call = copy.deepcopy((values, keywords))
        return model

    def _for_components(self, components: Sequence[str], gases: Sequence[int]) -> Self:
        """Return the model as a mixture of these components keeps it. `gases` are the places of its Henry gases."""
        if self._labelled_call is None:
            return self._for_mixture(components, gases)
        kind, (values, keywords) = type(self), self._labelled_call
        given = inspect.signature(kind.__init__).bind(self, *values, **keywords).arguments
        del given["self"]
        ordered = {key: checks.by_position(f"{kind.__name__} {key}", each, components) for key, each in given.items()}
        return kind(**ordered)._for_mixture(components, gases)

    @classmethod
    def _from_tables(cls, tables: Any) -> Self:
        """Return the model with parameters from `database.tables.Tables`."""
        raise NotImplementedError

    def _for_mixture(self, components: Sequence[str], gases: Sequence[int]) -> Self:
        """Return the copy that a mixture keeps, given parameters in the order of its components."""
        size = len(components)
        if self._size not in (None, size):
            raise ModelError(
                f"{type(self).__name__} has parameters for {self._size} components, but the mixture has "
                f"{size}; give every list one entry, and every matrix one row, per component."
            )
        return copy.copy(self)
