"""A channel's cross-sections in a problem file: listed, or in a CSV file that it names."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws.sections import COLUMNS
from ndnn_tf.messages import keyed, shown, within
from ndnn_tf.problem.file_tables import Folder


def read_sections(data: Any, folder: Folder) -> Any:
    """The data as a law takes them: a file becomes rows of x, offset and level."""
    if not isinstance(data, str | Mapping):
        return data
    with within("sections"):
        keys = keyed({"file": data} if isinstance(data, str) else data, ("file",), ("columns",))
        names = keys.get("columns", COLUMNS)
        if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
            names = ()
        if len(set(names)) != len(COLUMNS):
            raise ProblemError(
                f"columns must name those of {', '.join(COLUMNS)}, as "
                f'["chainage", "station", "elevation"], but is {shown(keys["columns"])}.'
            )
        return np.column_stack([*folder.columns(keys["file"], names).values()])
