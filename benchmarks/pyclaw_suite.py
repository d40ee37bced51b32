"""Solve the problems of PyClaw's 1D examples, and compare with exact solutions or PyClaw on a fine grid."""

import sys

from suites import clawpack_examples, runner

CASES = clawpack_examples.cases()

if __name__ == "__main__":
    sys.exit(runner.main("pyclaw", CASES, __doc__))
