"""The plug-in that pytest loads when this package is installed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest

from ._lab import Lab
from ._topology import TopologySource


@pytest.fixture
def francis_lab() -> Iterator[Callable[..., Lab]]:
    """Builds labs, with the arguments of `francis.Lab`, and removes them after the test."""
    with ExitStack() as labs:

        def build(topology: TopologySource, **options: Any) -> Lab:
            return labs.enter_context(Lab(topology, **options))

        yield build
