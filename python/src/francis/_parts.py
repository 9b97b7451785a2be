"""The nodes and links of a running lab."""

import os
import shutil
import subprocess
from collections.abc import Callable, Sequence
from typing import Any

from ._command import FrancisError, Report, failure, program
from ._foreground import Foreground

# A string is a line for `sh`. A list is a program and its arguments, which no shell reads.
Arguments = str | Sequence[object]


class Node:
    """A host or a switch. `ipv6` is None on a machine with no IPv6."""

    def __init__(self, lab: Foreground, command: Callable[..., Report], row: Report) -> None:
        self._lab = lab
        self._command = command
        self.name: str = row["name"]
        self.ipv4: str = row["ipv4"]
        self.ipv6: str | None = row["ipv6"]

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<Node {self.name} of lab {self._lab.name}>"

    def run(
        self,
        arguments: Arguments,
        *,
        check: bool = False,
        timeout: float | None = None,
        input: str = "",
    ) -> subprocess.CompletedProcess[str]:
        """Runs a program in this node, and returns its output and its exit code.

        With `check`, an exit code other than 0 raises FrancisError.
        """
        done = subprocess.run(
            self._exec(arguments),
            input=input,
            timeout=timeout,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            check=False,
        )
        did_not_start = done.stderr.startswith("francis: cannot ")
        if done.returncode != 0 and (check or did_not_start):
            message = done.stderr.removeprefix("francis: ").strip() or done.stdout.strip()
            raise FrancisError(message or f"exit code {done.returncode}", done.returncode)
        return done

    def start(self, arguments: Arguments, **popen: Any) -> subprocess.Popen[str]:
        """Starts a program in the background. It ends with the lab, at the latest.

        The keywords are those of `subprocess.Popen`, such as `stdout=subprocess.PIPE`.
        """
        words = self._exec(arguments)
        name = words[words.index("--") + 1]
        path = (popen.get("env") or os.environ).get("PATH")
        if "/" not in name and shutil.which(name, path=path) is None:
            raise failure(f"cannot run {name}: it is not on the PATH", 1)
        defaults: dict[str, Any] = {
            "stdin": subprocess.DEVNULL,
            "text": True,
            "start_new_session": True,
        }
        process: subprocess.Popen[str] = subprocess.Popen(words, **(defaults | popen))
        self._lab.programs = [it for it in self._lab.programs if it.poll() is None] + [process]
        return process

    def down(self) -> None:
        """Stops this switch silently."""
        self._command("node", "down", self.name)

    def up(self) -> None:
        """Starts this switch again."""
        self._command("node", "up", self.name)

    def _exec(self, arguments: Arguments) -> list[str]:
        self._lab.check_is_up()
        words = ["sh", "-c", arguments] if isinstance(arguments, str) else list(map(str, arguments))
        if not words:
            raise ValueError("the list of arguments is empty")
        return [program(), f"--lab={self._lab.name}", "exec", self.name, "--", *words]


class Link:
    """The link from one node to another. Each method returns when the change is made."""

    def __init__(self, command: Callable[..., Report], a: str, b: str, index: int | None) -> None:
        self._command = command
        self._ends = (a, b)
        self._index = index

    def down(self) -> None:
        """Pulls the cable, so both ends lose carrier."""
        self._change("down")

    def up(self) -> None:
        """Undoes `down` or `blackhole`."""
        self._change("up")

    def blackhole(self, *, one_way: bool = False) -> None:
        """Silently loses every frame, or only those from the first node to the second."""
        self._change("blackhole", one_way=one_way)

    def set(self, *, one_way: bool = False, **settings: object) -> None:
        """Changes the link, with the options of `francis link set`."""
        self._change("set", one_way=one_way, **settings)

    def _change(self, action: str, **options: object) -> None:
        self._command("link", action, *self._ends, index=self._index, **options)
