"""One run on two hosts that talk over TCP: two network namespaces, each with its own name."""

import contextlib
import os
import signal
import subprocess
from pathlib import Path

import pytest

import pynn_net
from tests.helpers import (
    MPI_BIN,
    assert_same_run,
    command,
    launch,
    needed_in_ci,
    needs_mpi,
    rest,
    run,
    training,
    wait_for_checkpoint,
    write_experiment,
)

ADDRESSES = ("10.213.0.1", "10.213.0.2")  # which only the two namespaces know


def can_make_namespaces():
    try:
        return not subprocess.run(
            ["unshare", "--net", "--uts", "ip", "link"], capture_output=True
        ).returncode
    except FileNotFoundError:
        return False


pytestmark = [
    needs_mpi,
    needed_in_ci(can_make_namespaces(), "making network namespaces takes root, and iproute2"),
]


def ip(line):
    return subprocess.run(["ip", *line.split()], check=True, capture_output=True, text=True).stdout


@pytest.fixture
def hosts():
    first, second = names = [f"pynn-net-{os.getpid()}-{x}" for x in "ab"]
    with contextlib.ExitStack() as stack:
        for name in names:
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
        ip(f"link add wire netns {first} type veth peer name wire netns {second}")
        for name, address in zip(names, ADDRESSES, strict=True):
            ip(f"-n {name} address add {address}/30 dev wire")
            ip(f"-n {name} link set wire up")
            ip(f"-n {name} link set lo up")
        yield names


def on_both(hosts, folder):
    """The words that start pynn-net with a rank on each. A script stands in for ssh."""
    agent = folder / "agent"
    agent.write_text(
        f'#!/bin/sh\nshift\nexec ip netns exec {hosts[1]} unshare --uts sh -c "hostname far; $*"\n'
    )
    agent.chmod(0o755)
    settings = {"plm_rsh_agent": agent, "btl": "tcp,self", "pml": "ob1"}
    options = [word for name, value in settings.items() for word in ("--mca", name, value)]
    mpirun = "mpirun", "-H", ",".join(ADDRESSES), "-np", 2, *options
    return "ip", "netns", "exec", hosts[0], *mpirun, MPI_BIN / "pynn-net"


def test_delays_a_stop_and_a_resume_give_the_bits_of_one_process(tmp_path, hosts):
    rules = {f"{x}->all": {"delay": {"uniform": ["3ms", "9ms"]}} for x in "EHA"}
    experiment = write_experiment(tmp_path / "a.toml", [training(4), rest("40s")], rules=rules)
    alone, folder, program = (
        run(experiment, tmp_path / "alone"),
        tmp_path / "run",
        on_both(hosts, tmp_path),
    )
    options = "--out", folder, "--checkpoint-every", "1s", "--no-figures"
    process = launch("run", experiment, *options, program=program)
    wait_for_checkpoint(folder, 2000, process)
    for number in ip(f"netns pids {hosts[1]}").split():
        if "orted" not in Path(f"/proc/{number}/cmdline").read_text():
            os.kill(int(number), signal.SIGTERM)  # the far rank alone, as a scheduler may
    assert "pynn-net resume" in process.communicate(timeout=120)[1]
    assert 2000 <= pynn_net.load(folder).duration < alone.duration
    command("resume", folder, "--no-figures", program=program)
    assert_same_run(pynn_net.load(folder), alone)
    sent = int(ip(f"netns exec {hosts[1]} cat /sys/class/net/wire/statistics/tx_packets"))
    assert sent > alone.duration / 3  # an exchange for each shortest delay
