"""A machine of our own: the real systemd and its journal, with their own root, processes, cgroup and loopback."""

import os
import shutil
import subprocess
import sys
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from tests.servers import eventually, tool

NAMESPACES = ["--mount", "--pid", "--net", "--ipc", "--uts", "--cgroup"]
LENT = sorted({str(Path(path).resolve()) for path in (sys.prefix, sys.base_prefix)} - {"/usr"})
"""Where Python and its libraries are."""

_UNITS = "etc/systemd/system"
_FILES = {
    "etc/passwd": "root:x:0:0::/root:/bin/sh\n",
    "etc/group": "root:x:0:\n",
    "etc/hosts": "127.0.0.1 localhost\n",
    "etc/os-release": "ID=test\n",
    "etc/systemd/journald.conf": "[Journal]\nStorage=volatile\nReadKMsg=no\nAudit=\n",
    f"{_UNITS}/default.target": "[Unit]\nWants=systemd-journald.service\nAfter=systemd-journald.service\n",
    f"{_UNITS}/sysinit.target": "[Unit]\nDescription=Nothing to set up\n",
    f"{_UNITS}/systemd-journald.socket": (
        "[Unit]\nDefaultDependencies=no\n[Socket]\nPassCredentials=yes\n"
        "ListenDatagram=/run/systemd/journal/socket\nListenStream=/run/systemd/journal/stdout\n"
    ),
    f"{_UNITS}/systemd-journald.service": (
        "[Unit]\nDefaultDependencies=no\nRequires=systemd-journald.socket\n"
        "[Service]\nType=notify\nExecStart=/lib/systemd/systemd-journald\nStandardOutput=null\n"
    ),
}


class Machine:
    def __init__(self, root):
        self.root = root
        for path, text in _FILES.items():
            self.write(path, text)
        self.write("etc/machine-id", f"{uuid.uuid4().hex}\n")
        shutil.copy("/etc/ld.so.cache", root / "etc")
        root.chmod(0o755)

    def write(self, path, text, mode=0o644):
        file = self.root / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
        file.chmod(mode)

    def run(self, *command, check=True):
        entered = ["nsenter", f"--target={self._init.pid}", *NAMESPACES, "--root", "--wd", *map(str, command)]
        done = subprocess.run(entered, capture_output=True, text=True, timeout=120, env={"PATH": os.defpath})
        assert not (check and done.returncode), done.stderr + self.run("journalctl", "--lines=40", check=False)
        return done.stdout

    def show(self, unit, name):
        return self.run("systemctl", "show", "--value", f"--property={name}", unit).strip()

    def log(self, unit, *options):
        return self.run("journalctl", "--output=cat", f"--unit={unit}", *options)

    @contextmanager
    def booted(self):
        with _own_cgroup() as cgroup:
            join = ["sh", "-c", 'echo $$ > "$0/cgroup.procs" && exec "$@"', cgroup]
            boot = ["sh", Path(__file__).with_name("boot.sh"), self.root, *LENT]
            command = [*join, "unshare", *NAMESPACES, "--fork", "--kill-child", *boot]
            with subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True) as unshare:
                try:
                    (self._init,) = eventually(psutil.Process(unshare.pid).children)
                    # Only once it is systemd has it left this machine's root, and with it this machine's sockets.
                    eventually(lambda: self._init.name() == "systemd")
                    eventually(lambda: self.run("systemctl", "is-active", "default.target", check=False) == "active\n")
                    yield self
                finally:
                    unshare.kill()


@contextmanager
def _own_cgroup():
    tool("systemctl")
    if os.geteuid() != 0:
        pytest.skip("only root can start a systemd of its own")
    probe = subprocess.run([tool("unshare"), *NAMESPACES, "--fork", "--mount-proc", "true"], capture_output=True)
    if probe.returncode:
        pytest.skip(f"this machine gives no namespaces: {probe.stderr.decode().strip()}")
    mounts = [mount.mountpoint for mount in psutil.disk_partitions(all=True) if mount.fstype == "cgroup2"]
    if not mounts:
        pytest.skip("this machine has no cgroup2 hierarchy")
    ours = Path("/proc/self/cgroup").read_text().partition("0::/")[2].strip()
    cgroup = Path(mounts[0], ours, f"dispatchd-test-{uuid.uuid4().hex}")
    try:
        cgroup.mkdir()
    except OSError as error:
        pytest.skip(f"this machine gives no cgroup: {error}")
    try:
        yield cgroup
    finally:
        eventually(lambda: "populated 0" in (cgroup / "cgroup.events").read_text())
        for folder, _, _ in os.walk(cgroup, topdown=False):
            with suppress(FileNotFoundError):
                os.rmdir(folder)
