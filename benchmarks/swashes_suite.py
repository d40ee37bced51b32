"""Solve the 1D cases of SWASHES, and compare each depth with the one that the `swashes` program prints."""

import sys

from suites import channels, gates, rivers, runner

CASES = rivers.cases() | gates.cases() | channels.cases()

if __name__ == "__main__":
    sys.exit(runner.main("swashes", CASES, __doc__))
