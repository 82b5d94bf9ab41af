"""What every Gibbs model has, and the list of them. A model is one file with a `@register`ed class."""

from typing import Any, ClassVar, Self

import numpy as np

from pyomo_daeo.errors import ModelError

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

    @classmethod
    def _from_tables(cls, tables: Any) -> Self:
        """Return the model with parameters from `database.Tables`."""
        raise NotImplementedError

    def _for_size(self, size: int) -> Self:
        """Return the model as a mixture of `size` components keeps it."""
        if self._size not in (None, size):
            raise ModelError(
                f"{type(self).__name__} has parameters for {self._size} components, but the mixture has "
                f"{size}; give every list one entry, and every matrix one row, per component."
            )
        return self
