"""The Pyomo layer: the components, and the reader."""

from pyomo_daeo.modeling.captured_values import note_values_on_construction
from pyomo_daeo.modeling.pyomo_patches import import_scipy_unseen, let_constants_absorb, make_derivatives_picklable

import_scipy_unseen()
let_constants_absorb()
make_derivatives_picklable()
note_values_on_construction()
