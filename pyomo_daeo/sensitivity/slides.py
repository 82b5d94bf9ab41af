"""A variation that a slide finds off its tie is back on it at once, along the difference of the two sides' rates."""

import numpy as np

from pyomo_daeo.integrate.sliding.widened import WidenedSystem
from pyomo_daeo.sensitivity.links import Linearisation, Link, Slide, finite


def returns_to_ties(linearisation: Linearisation, point: np.ndarray) -> list[Link]:
    """Links that cancel the variation of each slide's correction at the point, and keep those before it at 0."""
    system, links = linearisation.system, list[Link]()
    for slide in system.under_way(point) if isinstance(system, WidenedSystem) else ():
        links = links or [linearisation.settle(point)]
        (place,), direction = system.places(slide.slider.correction), np.zeros((linearisation.width, 1))
        entries = (linearisation.cols == place) & (linearisation.rows < system.differential)
        direction[1 + linearisation.rows[entries], 0] = finite(linearisation.evaluate(point)[1][0])[entries]
        for link in links:
            direction = link.forward(direction)
        links.append(Slide(direction[:, 0], np.eye(1, linearisation.width, place)[0]))
    return links
