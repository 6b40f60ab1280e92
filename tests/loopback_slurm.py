"""A real one-node SLURM with its own configuration, ports, key and state in one folder.

Every client is pointed at that configuration, so a SLURM that the machine has is never reached.
"""

import contextlib
import getpass
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "srun", "scontrol", "scancel", "sinfo")
CPUS = 4
ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL"}

CONFIGURATION = """\
ClusterName=pdisltest
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
TmpFS={home}
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
NodeName={host} NodeAddr={address} CPUs={cpus}
PartitionName=test Nodes=ALL Default=YES State=UP
"""


def find(program):
    return shutil.which(program, path=os.environ.get("PATH", "") + ":/usr/sbin")


def wait_for(condition, what, seconds=150):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def _free_ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


def _loopback_host():
    """The node's name and address, and what to start the daemons with.

    They listen on the address of the host's name. Where that is not a loopback address, they get
    a private host name.
    """
    name = socket.gethostname().split(".")[0]
    lines = [line.split() for line in Path("/etc/hosts").read_text().splitlines()]
    address = next((words[0] for words in lines if socket.gethostname() in words[1:]), "")
    if address.startswith("127."):
        return name, address, []
    rename = ["unshare", "--uts", "sh", "-c", 'hostname localhost && exec "$@"', "sh"]
    return "localhost", "127.0.0.1", rename


class Slurm:
    def __init__(self, home, environment):
        self.home = home
        self.daemons = []
        foreign = ("SLURM", "SBATCH", "SRUN", "SCONTROL", "SCANCEL", "SINFO")
        self.environment = {k: v for k, v in environment.items() if not k.startswith(foreign)}
        self.environment["SLURM_CONF"] = str(home / "slurm.conf")

    def start(self):
        home = self.home
        host, address, prefix = _loopback_host()
        settings = {"host": host, "address": address, "user": getpass.getuser(), "cpus": CPUS}
        text = CONFIGURATION.format(home=home, ports=_free_ports(), **settings)
        (home / "slurm.conf").write_text(text)
        version = re.search(r"\d+", self.call(find("slurmd"), "-V"))
        if int(version.group()) >= 24:
            # Newer releases otherwise ask systemd for a control group.
            (home / "cgroup.conf").write_text("CgroupPlugin=disabled\n")
        for name in ("state", "spool"):
            (home / name).mkdir()
        (home / "munge.key").touch(mode=0o600)
        (home / "munge.key").write_bytes(os.urandom(128))
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
        self._daemon([], "munged", "--foreground", f"--socket={home}/munge.socket", *files)
        wait_for((home / "munge.socket").exists, f"munged (logs in {home})", 20)
        self._daemon(prefix, "slurmctld", "-D")
        self._daemon(prefix, "slurmd", "-D", "-N", host)
        wait_for(self._ready, "the node", 60)

    def _daemon(self, prefix, name, *arguments):
        with (self.home / f"{name}.log").open("w") as log:
            words = [*prefix, find(name), *arguments]
            self.daemons.append(
                subprocess.Popen(words, env=self.environment, stdout=log, stderr=log, cwd=self.home)
            )

    def _ready(self):
        logs = "\n".join(path.read_text() for path in self.home.glob("*.log"))
        assert all(daemon.poll() is None for daemon in self.daemons), logs
        return self.call("sinfo", "-h", "-o", "%t", check=False).strip() == "idle"

    def stop(self):
        # Job steps detach from slurmd; they are known by the configuration that they inherit.
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("SLURM_CONF") == self.environment["SLURM_CONF"]:
                    process.kill()
        for daemon in self.daemons:
            daemon.kill()
            daemon.wait()

    def call(self, *words, cwd=None, check=True, **variables):
        done = subprocess.run(
            [str(word) for word in words],
            env=self.environment | variables,
            cwd=cwd,
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert not check or done.returncode == 0, done.stderr
        return done.stdout

    def submit(self, *words, cwd, **variables):
        return self.call("sbatch", "--parsable", *words, cwd=cwd, **variables).strip()

    def job(self, number):
        return dict(re.findall(r"(\w+)=(\S*)", self.call("scontrol", "show", "job", number)))

    def finish(self, number):
        """Wait until the job has ended for good, and return SLURM's record of it."""

        def ended():
            job = self.job(number)
            if job["JobState"] == "PENDING" and job["Reason"] == "BeginTime":
                # A requeued job is held for two minutes. Within its first second, the node
                # would still refuse it.
                time.sleep(1.5)
                self.call("scontrol", "update", f"JobId={number}", "StartTime=now", check=False)
            return job if job["JobState"] in ENDED else None

        return wait_for(ended, f"job {number}")


@contextlib.contextmanager
def loopback_slurm(environment):
    # Not pytest's folder: socket paths must be short, and munged wants its own to be reachable.
    with tempfile.TemporaryDirectory(prefix="slurm", ignore_cleanup_errors=True) as name:
        Path(name).chmod(0o755)
        slurm = Slurm(Path(name), environment)
        try:
            slurm.start()
            yield slurm
        finally:
            slurm.stop()
