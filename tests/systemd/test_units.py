import re
import shutil
import subprocess
import sys
import time

import pytest

from tests.config import access
from tests.servers import eventually, tool
from tests.systemd.machine import LENT, Machine
from twin.base.calendar import stamp

JOURNAL = "/var/lib/dispatchd/works/journal.sqlite"
UNITS = sorted((access.ROOT / "systemd").glob("*.service"))
DAEMON, PLANT = "dispatchd@works", "dispatchd-plant@works"
SITE = (access.ROOT / "twin/cases/works/site.toml").read_text()

# The command as pip installs it, except that SIGUSR1 hangs the main thread, and no other.
LAUNCHER = f"""#!{sys.executable}
import signal, sys, time
from dispatchd.cli import main
def hang(*_):
    time.sleep(3600)
signal.signal(signal.SIGUSR1, hang)
sys.exit(main())
"""
# Python may be in a home folder here, so the homes are emptied and not locked.
LEND = f"""[Service]
ProtectHome=tmpfs
BindReadOnlyPaths={" ".join(LENT)}
Environment=PYTHONPATH=/opt/dispatchd/lib
RestartSec=0.1
"""


def analyze(folder, unit, *arguments):
    """Runs on a copy that names a command which exists on this machine."""
    copy = folder / unit.name.replace("@", "@works")
    copy.write_text(unit.read_text().replace("/opt/dispatchd/bin/dispatchd", sys.executable))
    done = subprocess.run([tool("systemd-analyze"), *arguments, copy], capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_a_unit_verifies_and_exposes_little(tmp_path, unit):
    assert analyze(tmp_path, unit, "verify", "--recursive-errors=no") == (0, "")
    _, report = analyze(tmp_path, unit, "security", "--offline=true")
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 2.0


def test_verify_would_notice_a_misspelt_key(tmp_path):
    wrong = tmp_path / "wrong@.service"
    wrong.write_text(UNITS[0].read_text().replace("ProtectHome", "ProtectHomes"))
    assert analyze(tmp_path, wrong, "verify", "--recursive-errors=no")[0] != 0


@pytest.fixture
def machine(tmp_path):
    """Set up as docs/guide/service.md says, with the shipped units and broker configuration."""
    machine = Machine(tmp_path / "root")
    for unit in UNITS:
        shutil.copy(unit, machine.root / "etc/systemd/system")
        machine.write(f"etc/systemd/system/{unit.name}.d/lend.conf", LEND)
    machine.write("etc/systemd/system/dispatchd@.service.d/sooner.conf", "[Service]\nWatchdogSec=6\n")
    machine.write("opt/dispatchd/bin/dispatchd", LAUNCHER, 0o755)
    for package in ("controller", "dispatchd", "simulators", "twin"):
        shutil.copytree(access.ROOT / package, machine.root / "opt/dispatchd/lib" / package)
    machine.write("etc/dispatchd/works/site.toml", SITE)

    authority = access.install(machine.root / "etc/mosquitto", "localhost")
    machine.write("etc/mosquitto/mosquitto.conf", "user root\ninclude_dir /etc/mosquitto/conf.d\n")
    broker = f"[Service]\nType=notify\nExecStart={tool('mosquitto')} -c /etc/mosquitto/mosquitto.conf\n"
    machine.write("etc/systemd/system/mosquitto.service", broker)
    for role, user in (("daemon", "works"), ("plant", "works-plant")):
        folder = f"etc/dispatchd/works/{role}-credentials"
        machine.write(f"{folder}/password", f"{access.password(user)}\n", 0o600)
        machine.write(f"{folder}/ca.crt", authority.cert_pem.bytes().decode(), 0o600)
    with machine.booted():
        yield machine


def metric(machine, name):
    page = machine.run("curl", "--silent", "http://127.0.0.1:9464/metrics")
    return float(re.search(rf"^{re.escape(name)} (.+)", page, re.MULTILINE)[1])


@pytest.mark.thorough
def test_a_life_under_systemd(machine):
    # In an interval's last minutes the daemon would wait for the next, and India's hours begin at half past.
    site = SITE.replace("Europe/Berlin", "Asia/Kolkata" if time.gmtime().tm_min >= 45 else "UTC")
    machine.write("etc/dispatchd/works/site.toml", site)
    guide = (access.ROOT / "docs/guide/service.md").read_text()
    turn_on = re.search(r"## 4. The live page\n.*?```sh\n(.*?)```", guide, re.S)[1]
    machine.run("systemctl", "start", "mosquitto", PLANT)
    machine.run("sh", "-ec", turn_on)
    first = machine.show(DAEMON, "MainPID")

    # It is confined, and still reaches the broker over TLS, hears the plant, trains and keeps its journal.
    status = dict(re.findall(r"(\w+):\s+(\S+)", machine.run("cat", f"/proc/{first}/status")))
    assert (status["Seccomp"], status["NoNewPrivs"], int(status["CapBnd"], 16)) == ("2", "1", 0)
    assert status["Uid"] != "0"
    assert machine.run("curl", "--silent", "http://127.0.0.1:9464/healthz") == "ok\n"
    eventually(lambda: metric(machine, 'dispatchd_trainings_total{result="done"}'), 60)
    eventually(lambda: metric(machine, "dispatchd_decision_seconds_count"))
    assert metric(machine, "dispatchd_messages_total") > 0
    assert metric(machine, "dispatchd_unpublished_decisions_total") == 0
    assert metric(machine, "dispatchd_journal_errors_total") == 0
    assert metric(machine, "process_resident_memory_bytes") > 0
    assert machine.run("ls", "/var/lib/dispatchd/works/")
    assert machine.run("ps", "--ppid", first, "-o", "nice=").split() == ["5"]

    # It serves the page, and takes its token from the credentials.
    token = machine.run("cat", "/etc/dispatchd/works/daemon-credentials/web-token").strip()
    assert "<html" in machine.run("curl", "--silent", "http://127.0.0.1:8464/")
    cancel = "curl", "--silent", "--request", "DELETE", "http://127.0.0.1:8464/api/v1/overrides/none"
    assert "the token is missing" in machine.run(*cancel)
    assert "no override 'none'" in machine.run(*cancel, "--oauth2-bearer", token)

    # A wrong site file is an error in the journal, and the daemon goes on.
    machine.write("etc/dispatchd/works/site.toml", site.replace("import_kw", "inport_kw"))
    machine.run("systemctl", "reload", DAEMON)
    eventually(lambda: "was not reloaded" in machine.log(DAEMON, "--priority=err"))
    machine.write("etc/dispatchd/works/site.toml", site)
    machine.run("systemctl", "reload", DAEMON)
    eventually(lambda: "reloaded /etc/dispatchd/works/site.toml" in machine.log(DAEMON))
    assert machine.show(DAEMON, "MainPID") == first

    # The guide's commands explain a decision, back the journal up, and put the backup in its place.
    section = guide.partition("## The journal")[2]
    while_running, restoring = re.findall(r"```sh\n(.*?)```", section, re.S)
    machine.run("mkdir", "-p", "/var/backups")
    decided = machine.run("sqlite3", "-readonly", JOURNAL, "SELECT max(time) FROM decisions")
    script = f"export PYTHONPATH=/opt/dispatchd/lib\n{while_running.replace('17:00', stamp(int(decided)))}"
    assert "One more kWh" in machine.run("sh", "-ec", script)
    machine.run("sh", "-ec", restoring)
    eventually(lambda: "going on from the journal" in machine.log(DAEMON))
    assert metric(machine, "dispatchd_journal_errors_total") == 0
    first = machine.show(DAEMON, "MainPID")

    # The loop hangs while the other threads live.
    machine.run("kill", "-USR1", first)
    assert metric(machine, "dispatchd_broker_connections_total") == 1
    eventually(lambda: machine.show(DAEMON, "NRestarts") == "1" and machine.show(DAEMON, "SubState") == "running", 60)
    assert "Failed with result 'watchdog'" in machine.log(DAEMON)
    assert " in hang\n" in machine.log(DAEMON)

    machine.run("systemctl", "stop", DAEMON, PLANT)
    machine.run("journalctl", "--sync")
    assert "\nstopped\n" in machine.log(DAEMON)
    for unit in (DAEMON, PLANT):
        assert f"{unit}.service: Deactivated successfully" in machine.log(unit)
    assert not re.search(f"s3cret|{token}", machine.run("journalctl"))


def test_bad_input_is_not_tried_again(machine):
    machine.write("etc/dispatchd/works/site.toml", SITE.replace("import_kw", "inport_kw"))
    machine.run("systemctl", "start", DAEMON, check=False)
    assert [machine.show(DAEMON, name) for name in ("SubState", "ExecMainStatus", "NRestarts")] == ["failed", "2", "0"]
    eventually(lambda: "inport_kw" in machine.log(DAEMON))
