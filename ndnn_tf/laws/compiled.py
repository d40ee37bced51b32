"""Laws pickled by release 0.1 look for these functions here."""

from ndnn_tf.formulas.compiled import _Abs, _Floor, _Sign

__all__ = ["_Abs", "_Floor", "_Sign"]
