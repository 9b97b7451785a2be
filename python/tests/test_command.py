"""Options and errors. These tests need no root."""

import re
import subprocess
from pathlib import Path

import pytest

import francis
from francis._command import ON_OR_OFF, REPEATED, option_words


def test_keywords_become_options():
    options = {
        "host_rate": "1gbit",
        "buffer": 0,
        "tcp_ecn": True,
        "controller": False,
        "rate_control": False,
        "apps": ["clock", "multicast"],
        "private": [Path("/run"), "/a,b"],
        "param": {"age": 5},
        "cc": None,
        "policy": "-x; $(y)",
    }
    assert option_words(options) == [
        "--host-rate=1gbit",
        "--buffer=0",
        "--tcp-ecn",
        "--rate-control=off",
        "--apps=clock,multicast",
        "--private=/run",
        "--private=/a,b",
        "--param=age=5",
        "--policy=-x; $(y)",
    ]


def test_the_special_options_are_the_programs():
    text = subprocess.check_output(["francis", "up", "--help"], text=True)
    found = re.findall(r"--([a-z-]+)[ \[=]+<on\|off>", text)
    assert {name.replace("-", "_") for name in found} == ON_OR_OFF
    text += subprocess.check_output(["francis", "fct", "--help"], text=True)
    assert all(f"--{name.replace('_', '-')} " in text for name in REPEATED)


def test_a_command_returns_its_json():
    assert francis.command("topo", "show", "fattree4")["hosts"] == 16


@pytest.mark.parametrize(
    ("topology", "options", "message"),
    [
        ("fattree3", {}, "even"),
        ("fattree4", {"rate": "fast"}, "fast"),
        ("fattree4", {"rat": "1gbit"}, "--rate"),
        ("fattree4", {"name": "a.b"}, "a lab's name"),
    ],
)
def test_bad_input_raises_the_commands_message(topology, options, message):
    with pytest.raises(francis.FrancisError, match=message) as raised:
        francis.Lab(topology, **options)
    assert raised.value.exit_code == 2
    assert not re.search("^francis:|^error:|Usage:", str(raised.value))


def test_a_missing_program_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(francis.FrancisError, match="no `francis` on the PATH"):
        francis.Lab("fattree4")


def test_a_topology_is_checked_by_francis(tmp_path):
    topology = francis.Topology()
    topology.add_host("h0", topology.add_switch("s1"))
    assert francis.command("topo", "show", topology.save(tmp_path / "one.json"))["hosts"] == 1
    with pytest.raises(ValueError, match="already has a host"):
        topology.add_host("h0", "s1")
    topology.add_link("s1", "s2")
    with pytest.raises(francis.FrancisError, match='no switch "s2"'):
        francis.Lab(topology)
