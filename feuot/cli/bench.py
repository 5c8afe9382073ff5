"""`feuot bench`: strong and weak scaling."""

import json
import shlex
import shutil
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from feuot.cli import console
from feuot.driver import scaling
from feuot.errors import InputError
from feuot.io import atomic, folders
from feuot.plotting import scaling_report
from feuot.plotting.scaling_report import PLOT, TABLE
from feuot.runtime import checks
from feuot.runtime.ranks import only_on_root


def _launcher(text: str) -> list[str]:
    """The mpiexec beside this Python belongs to feuot's MPI, so it goes before any on the PATH."""
    name, *flags = shlex.split(text) or [""]
    found = shutil.which(name, path=str(Path(sys.executable).parent)) or shutil.which(name)
    if found is None:
        raise InputError(f"the launcher {name!r} was not found")
    return [found, *flags]


def _launch(arguments: Namespace, study: scaling.Study, folder: Path) -> None:
    launcher = _launcher(arguments.launcher or "mpiexec")
    counts = [checks.count("ranks", ranks) for ranks in arguments.ranks or (1, 2)]
    folders.claim(folder, MPI.COMM_WORLD, map(study.file_name, counts))
    flags = [f"--{study.kind}", "--here", "-o", str(folder), "--mesh", study.shape]
    flags += ["--h", repr(study.h), "--steps", str(study.steps), "--degree", str(study.degree)]
    for ranks in counts:
        console.say(f"{study.kind} scaling on {ranks} rank(s)")
        command = [*launcher, "-n", str(ranks), sys.executable, "-m", "feuot", "bench", *flags]
        if code := subprocess.run(command, stdin=subprocess.DEVNULL, check=False).returncode:
            raise InputError(f"the run on {ranks} rank(s) failed with exit code {code}")


def bench(arguments: Namespace) -> int:
    """Collective with --here; otherwise for one process."""
    comm, folder = MPI.COMM_WORLD, Path(arguments.output or "feuot-bench")
    if [arguments.strong, arguments.weak, arguments.merge].count(True) != 1:
        raise InputError("choose one of --strong, --weak and --merge")
    if comm.size > 1 and (arguments.merge or not arguments.here):
        raise InputError("feuot bench starts its own ranks; run it without mpiexec, or add --here")
    if arguments.folders and not arguments.merge:
        raise InputError("further folders need --merge")
    report = () if arguments.here and not arguments.merge else (TABLE, PLOT)
    folders.claim(folder, comm, report)
    if not arguments.merge:
        kind = "strong" if arguments.strong else "weak"
        size = arguments.h, arguments.steps, arguments.degree
        study = scaling.Study.checked(kind, arguments.mesh, *size)
        if arguments.here:
            folders.claim(folder, comm, [study.file_name(comm.size)])
            text = json.dumps(scaling.measure(study, comm, folder), indent=2)
            only_on_root(comm, lambda: atomic.write_text(folder / study.file_name(comm.size), text))
            return console.DONE
        _launch(arguments, study, folder)
    runs = scaling_report.read_runs([folder, *map(Path, arguments.folders)])
    console.report({}, False, scaling_report.table(runs))
    scaling_report.write_report(folder, runs)
    console.say(f"wrote {TABLE} and {PLOT} in {folder}")
    return console.DONE
