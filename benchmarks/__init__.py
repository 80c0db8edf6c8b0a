"""The asv suite, and the commands that remake the figures in the docs."""

import sys
from pathlib import Path

# asv imports this package alone, and the benchmarks share the tests' closed forms and references.
sys.path.insert(0, str(Path(__file__).parents[1]))
