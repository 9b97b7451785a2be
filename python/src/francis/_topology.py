"""A topology that is built in code."""

import json
import os
from pathlib import Path


class Topology:
    """Switches, hosts and links. The settings are those of a topology file, as in `rate="1gbit"`.

    The constructor's settings are the defaults of every link. francis checks the topology when a
    lab or an experiment uses it.
    """

    def __init__(self, **defaults: object) -> None:
        self._defaults = defaults
        self._switches: list[dict[str, object]] = []
        self._hosts: dict[str, dict[str, object]] = {}
        self._links: list[dict[str, object]] = []

    def add_switch(self, name: str, *, role: str = "switch") -> str:
        """Adds a switch, and returns its name."""
        self._switches.append({"name": name, "role": role})
        return name

    def add_host(self, name: str, switch: str, **settings: object) -> str:
        """Adds a host with its one link, which leads to `switch`. Returns the host's name."""
        if name in self._hosts:
            raise ValueError(f"the topology already has a host {name!r}")
        self._hosts[name] = {"switch": switch, **settings}
        return name

    def add_link(self, a: str, b: str, **settings: object) -> None:
        """Joins two switches. A second call with the same switches adds a parallel link."""
        self._links.append({"a": a, "b": b, **settings})

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Writes a topology file that every command of francis reads. Returns its path."""
        content = {
            "version": 1,
            "defaults": self._defaults,
            "switches": self._switches,
            "hosts": self._hosts,
            "links": self._links,
        }
        Path(path).write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
        return Path(path)


TopologySource = Topology | str | os.PathLike[str]


def topology_word(topology: TopologySource, folder: str) -> str:
    """Names the topology on a command line. One that was built in code is saved in `folder`."""
    if isinstance(topology, Topology):
        return str(topology.save(Path(folder, "topology.json")))
    return os.fspath(topology)
