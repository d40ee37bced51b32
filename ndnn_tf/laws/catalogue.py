"""The built-in laws, found by looking: any module in this folder may define one."""

import inspect
import pkgutil
from importlib import import_module
from pathlib import Path

from ndnn_tf.laws.custom import CustomLaw
from ndnn_tf.laws.fluid import Fluid
from ndnn_tf.laws.law import Law


def built_in_laws() -> dict[str, type[Law]]:
    """Each law by its name in a problem file. A subclass of `Law` defined elsewhere counts once imported."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        import_module(f"{__package__}.{module.name}")
    laws = [
        law
        for base in (Law, Fluid)
        for law in base.__subclasses__()
        if law is not CustomLaw and hasattr(law, "name")
    ]
    return {law.name: law for law in sorted(laws, key=lambda law: law.name)}


def coefficient_names(law: type[Law]) -> list[str]:
    """The law's own arguments, which are its keys in a problem file."""
    return [name for name in inspect.signature(law).parameters if name not in ("source", "parameters")]
