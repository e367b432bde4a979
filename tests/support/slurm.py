"""A real Slurm of one node, on loopback. It needs root."""

import os
import secrets
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from monorail.system import tools
from tests.support.services import free_port, wait_until

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/ended-jobs
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=64000
PartitionName=unused Nodes=node Default=YES State=DOWN
PartitionName=work Nodes=node State=UP
"""


@contextmanager
def running_slurm():
    """Gives the environment for its commands, and the file in which it lists ended jobs."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="monorail-slurm-")))
        folder.chmod(0o755)
        ports = {"controller_port": free_port(), "node_port": free_port()}
        host = socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder, **ports))
        (folder / "munge.key").write_bytes(secrets.token_bytes(64))
        (folder / "munge.key").chmod(0o600)
        environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}

        def start(tool, *arguments):
            # Slurm listens on the address that its host's name has, so that is made loopback.
            # Jobs lose SLURM_CONF to Snakemake, so they must find the file in its usual place.
            (folder / "hosts").write_text(f"127.0.0.1 localhost {host} {socket.gethostname()}\n")
            mounts = f"mount --bind {folder}/hosts /etc/hosts && mount --bind {folder} /etc/slurm"
            command = ["unshare", "--mount", "sh", "-c", f'{mounts} && exec "$@"', "sh"]
            log = stack.enter_context((folder / f"{tool.command}.log").open("wb"))
            daemon = subprocess.Popen(
                [*command, tools.require(tool).path, *arguments], env=environment, stderr=log
            )
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)

        def node_state():
            reply = subprocess.run(["sinfo", "-h", "-o%t"], env=environment, capture_output=True)
            return reply.stdout.strip()

        own_files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        start(tools.MUNGE, "--foreground", "--force", f"--socket={folder}/munge.socket", *own_files)
        wait_until((folder / "munge.socket").exists, what="munge")
        start(tools.SLURM_CONTROLLER, "-D")
        start(tools.SLURM_NODE, "-D", "-N", "node")
        stack.callback(subprocess.run, ["scancel", "--me"], env=environment)
        wait_until(lambda: node_state() == b"idle", what="Slurm's node")
        yield environment, folder / "ended-jobs"
