"""Labs and experiments of the francis network testbed. It runs the `francis` on the PATH."""

from ._command import FrancisError, command
from ._experiment import Results, fct, run
from ._lab import Lab
from ._parts import Link, Node
from ._topology import Topology

__all__ = ["FrancisError", "Lab", "Link", "Node", "Results", "Topology", "command", "fct", "run"]
