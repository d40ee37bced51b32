"""The built-in laws, found by importing every module in this folder."""

import inspect
import pkgutil
import sys
from importlib import import_module

from ndnn_tf.laws.custom import CustomLaw
from ndnn_tf.laws.law import Law


def built_in_laws() -> dict[str, type[Law]]:
    """Each law by its name in a problem file. A subclass of `Law` defined elsewhere counts once imported."""
    for module in pkgutil.iter_modules(sys.modules[__package__].__path__):
        import_module(f"{__package__}.{module.name}")
    laws = [law for law in _descendants(Law) if law is not CustomLaw and "name" in vars(law)]
    return {law.name: law for law in sorted(laws, key=lambda law: law.name)}


def _descendants(base: type[Law]) -> list[type[Law]]:
    return [law for child in base.__subclasses__() for law in (child, *_descendants(child))]


def coefficient_names(law: type[Law]) -> list[str]:
    """The law's own arguments, which are its keys in a problem file."""
    return [name for name in inspect.signature(law).parameters if name not in ("source", "parameters")]
