"""Labs with real packets. These tests need root."""

import os
import re
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import francis

SMALL = "leafspine:2x2x1"


def is_gone(name):
    labs = [lab["name"] for lab in francis.command("list")["labs"]]
    return name not in labs and not list(Path("/run/netns").glob(f"francis.{name}.*"))


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_programs_run_on_hosts_and_end_with_the_lab():
    with francis.Lab(SMALL, rate="20mbit") as lab:
        h0, h1 = lab.hosts
        assert "1 received" in h0.run(["ping", "-c1", h1]).stdout
        assert h0.run("hostname; cat", input="text").stdout == "h0\ntext"
        assert h0.run(["echo", "$HOME; a"]).stdout == "$HOME; a\n"
        assert h0.run("exit 3").returncode == 3
        with pytest.raises(francis.FrancisError, match=r"^broken$"):
            h0.run("echo broken >&2; exit 3", check=True)
        for call in (h0.run, h0.start):
            with pytest.raises(francis.FrancisError, match="cannot run no-such-program"):
                call(["no-such-program"])
        with pytest.raises(francis.FrancisError, match="already up"):
            francis.Lab(SMALL, name=lab.name)
        with pytest.raises(KeyError, match="h9"):
            lab["h9"]

        server = h1.start(["iperf3", "-s"], stdout=subprocess.DEVNULL)
        eventually(lambda: ":5201" in h1.run("ss -Hltn").stdout)
        h0.run(["iperf3", "-c", h1.ipv4, "-n", "1M"], check=True, timeout=30)
        assert lab.stats()["frames_out"] > 500
    assert server.returncode is not None and is_gone(lab.name)
    for call in (lab.stats, lambda: h0.run("true")):
        with pytest.raises(francis.FrancisError, match="is not up"):
            call()


def test_a_topology_from_code_takes_faults(francis_lab):
    topology = francis.Topology(rate="50mbit")
    s1, s2 = (topology.add_switch(name) for name in ("s1", "s2"))
    topology.add_host("a", s1)
    topology.add_host("b", s2, rate="5mbit")
    topology.add_link(s1, s2, delay="5ms", reverse={"delay": "1ms"})
    lab = francis_lab(topology, lb="ecmp", keep_awake=False)

    def ping_ms():
        output = lab["a"].run("ping -c3 -i0.05 b", check=True).stdout
        return float(re.search(r"= ([\d.]+)/", output)[1])

    assert ping_ms() >= 6
    link = lab.link(s1, s2)
    link.set(delay="20ms", one_way=True)
    assert ping_ms() >= 21
    assert lab.status()["links"][0]["reverse"] == {"delay": "1ms"}

    link.down()
    with pytest.raises(francis.FrancisError, match="2 of 2 pairs") as raised:
        lab.pingall()
    assert raised.value.report["reachable"] == 0
    link.up()
    lab["s2"].down()
    assert lab["a"].run("ping -c1 -W0.2 b").returncode != 0
    lab["s2"].up()
    assert lab.pingall()["reachable"] == 2
    assert {"fault", "repair", "link-down"} <= {event["kind"] for event in lab.events()}


def test_an_exception_removes_the_lab():
    with pytest.raises(ZeroDivisionError), francis.Lab(SMALL) as lab:
        print(1 / 0)
    assert is_gone(lab.name)


def test_a_lab_whose_supervisor_was_killed_is_removed():
    with francis.Lab(SMALL) as lab:
        (row,) = (it for it in francis.command("list")["labs"] if it["name"] == lab.name)
        os.kill(row["pid"], signal.SIGKILL)
    assert is_gone(lab.name)


SCRIPT = """
import francis, os, sys, time
with francis.Lab("leafspine:2x2x1") as lab:
    sleeper = lab["h0"].start(["sleep", "60"])
    if os.fork() == 0:
        sys.stdin.read()
        os._exit(0)
    print(lab.name, sleeper.pid, flush=True)
    time.sleep(60)
"""


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_lab_ends_with_python_even_if_a_forked_child_lives(ending):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    # A shell may have told its children to ignore SIGINT.
    prelude = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with subprocess.Popen([sys.executable, "-c", prelude + SCRIPT], text=True, **pipes) as python:
        name, pid = python.stdout.readline().split()
        sleeper = os.pidfd_open(int(pid))
        eventually(lambda: Path(f"/proc/{pid}/comm").read_text() == "sleep\n")
        python.send_signal(ending)
        eventually(lambda: is_gone(name))
        assert select.select([sleeper], [], [], 30)[0]
        os.close(sleeper)


def test_the_scripts_of_the_manual_work(tmp_path):
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    scripts = [it for it in re.findall("```python\n(.*?)```", page, re.S) if "mininet" not in it]
    assert len(scripts) == 4
    for script in scripts:
        (tmp_path / "test_script.py").write_text(script)
        runner = ["-m", "pytest"] if "francis_lab" in script else []
        subprocess.run([sys.executable, *runner, "test_script.py"], cwd=tmp_path, check=True)
