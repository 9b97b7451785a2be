"""A running lab."""

import secrets
import weakref
from typing import Any

from ._command import Report, command
from ._foreground import Foreground
from ._parts import Link, Node
from ._topology import TopologySource


class Lab:
    """Builds a lab, and returns when it forwards. The keywords are the options of `francis up`.

    The lab is removed by `close`, at the end of a `with` block, or when Python ends in any way.
    Without a `name`, it gets a new one, so several labs can be up together.
    """

    def __init__(self, topology: TopologySource, *, name: str | None = None, **options: object):
        self.name = f"python-{secrets.token_hex(4)}" if name is None else name
        self._foreground = Foreground(self.name, topology, options)
        self._close = weakref.finalize(self, self._foreground.close)
        self.hosts, self.switches = (
            [Node(self._foreground, self.command, row) for row in self._foreground.status[kind]]
            for kind in ("hosts", "switches")
        )
        self._nodes = {node.name: node for node in self.hosts + self.switches}

    def __enter__(self) -> "Lab":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getitem__(self, name: str) -> Node:
        if name not in self._nodes:
            raise KeyError(f'lab "{self.name}" has no node "{name}"')
        return self._nodes[name]

    def close(self) -> None:
        """Removes the lab, and ends the programs in it. A second call does nothing."""
        self._close()

    def link(self, a: Node | str, b: Node | str, *, index: int | None = None) -> Link:
        """The link between two nodes. `index` chooses one of several parallel links."""
        return Link(self.command, self[str(a)].name, self[str(b)].name, index)

    def status(self) -> Report:
        return self.command("status")

    def stats(self, node: Node | str | None = None, *, reset: bool = False) -> Report:
        return self.command("stats", *([] if node is None else [node]), reset=reset)

    def events(self) -> list[dict[str, Any]]:
        """The events so far, in order of time."""
        return list(self.command("events")["events"])

    def pingall(self) -> Report:
        """Pings between all pairs of hosts. Raises FrancisError unless all of them answer."""
        return self.command("pingall")

    def command(self, *words: object, **options: object) -> Report:
        """Runs any other command on this lab, such as `lab.command("path", "h0", "h1")`."""
        self._foreground.check_is_up()
        return command(*words, lab=self.name, **options)
