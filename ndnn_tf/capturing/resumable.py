"""State that a checkpoint can hold."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

Saved = dict[str, Any]  # Only the object that saved it reads it.


class Resumable:
    """The attributes in `STATE` are numbers, or arrays that are replaced and never changed in place."""

    STATE: ClassVar[tuple[str, ...]]

    def saved(self) -> Saved:
        return {name: getattr(self, name) for name in self.STATE}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """From what `saved` gave, or from that as JSON gives it back."""
        for name in self.STATE:
            setattr(self, name, np.asarray(saved[name]) if np.ndim(saved[name]) else saved[name])
