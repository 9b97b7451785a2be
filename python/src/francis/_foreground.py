"""Ties a lab to this process, with `francis up --foreground`.

That command removes its lab when its standard input closes. The kernel closes the pipe however
Python ends, so even SIGKILL leaves no lab.
"""

import io
import json
import os
import subprocess
import tempfile
import weakref
from collections.abc import Mapping
from typing import Any

from ._command import FrancisError, Report, error_message, failure, option_words, program
from ._topology import TopologySource, topology_word


class Foreground:
    """A lab that is up, and the programs that were started in it."""

    def __init__(self, name: str, topology: TopologySource, options: Mapping[str, object]) -> None:
        self.name = name
        self.programs: list[subprocess.Popen[Any]] = []
        self._pid = os.getpid()
        self._folder = tempfile.TemporaryDirectory(prefix="francis-")
        words = ["--json", f"--lab={name}", "up", "--foreground", *option_words(options)]
        with tempfile.TemporaryFile() as errors:
            self._process = subprocess.Popen(
                [program(), *words, "--", topology_word(topology, self._folder.name)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                # Ctrl-C reaches only Python, which may catch it and go on.
                start_new_session=True,
            )
            _RUNNING.add(self)
            try:
                status = self._read_status()
                errors.seek(0)
                message = error_message(io.StringIO(errors.read().decode(errors="replace")))
                if status is None:
                    raise failure(message, self._process.wait())
            except BaseException:
                self._wait()
                raise
        self.status = status

    def _read_status(self) -> Report | None:
        lines: list[bytes] = []
        for line in self._process.stdout or ():
            lines.append(line)
            # The object is indented, so only its last brace starts a line.
            if line.startswith(b"}"):
                status: Report = json.loads(b"".join(lines))
                return status
        return None

    def check_is_up(self) -> None:
        if self._pid == os.getpid() and self._process.poll() is not None:
            raise FrancisError(f'lab "{self.name}" is not up')

    def close(self) -> None:
        """Removes the lab, and returns when it is gone. A forked child leaves it alone."""
        if self._pid != os.getpid():
            return
        self._wait()
        if self._process.returncode != 0:
            # The lab's own processes were killed, so nothing has removed its namespaces.
            words = [program(), f"--lab={self.name}", "down"]
            subprocess.run(words, stdout=subprocess.DEVNULL, check=False)
        for process in self.programs:
            # It may have been too early in its start to be ended with the lab.
            process.kill()
            process.wait()

    def _wait(self) -> None:
        self._process.communicate()
        self._folder.cleanup()

    def release(self) -> None:
        if self._process.stdin:
            self._process.stdin.close()


_RUNNING: "weakref.WeakSet[Foreground]" = weakref.WeakSet()


def _release_all() -> None:
    """A forked child must not keep its parent's labs up, by holding their pipes open."""
    for lab in _RUNNING:
        lab.release()


os.register_at_fork(after_in_child=_release_all)
