"""What a criterion may offer to a loop, in which its parameters are found together with its unknowns."""

import numpy as np


class LoopMember:
    """The part of a `Criterion` that helps to solve such a loop. Nothing that is proved rests on it."""

    def admits(self, view: np.ndarray, strictly: bool) -> bool:
        """Whether a solution of the equations makes sense. Unless `strictly`, it may be past its mode's end."""
        return True

    def sizes(self, view: np.ndarray) -> np.ndarray | None:
        """A magnitude for each unknown, if some modes leave them undetermined. A solution must then be regular."""
        return None

    def trial_parameters(self, view: np.ndarray, free: np.ndarray, attempt: int) -> np.ndarray | None:
        """The view with its `free` parameters at sensible values. None once the attempts are used up."""
        return None

    def most_responsive(self, view: np.ndarray, free: np.ndarray) -> np.ndarray | None:
        """A rough solution, with other `free` parameters, in the mode that responds to them most."""
        return None

    def has_dwindled(self, views: np.ndarray) -> bool:
        """Whether its holdups have all but gone along these views, a way to rest. `revisions` then ends the mode."""
        return False

    def relabel(self, view: np.ndarray, earlier: np.ndarray | None) -> np.ndarray:
        """The same solution, labelled as if reached in one jump from `earlier`, or without a past."""
        return view
