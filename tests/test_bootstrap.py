"""What is installed on each kind of machine, and what runs without Qt."""

import os
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import rig

ROOT = Path(__file__).parents[1]
_DISPLAYS = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
# Stand-ins that install nothing, and log what they were asked for.
_LOGGER = '#!/bin/sh\necho "${0##*/} $*" >>"$LOG"\n'
_PYTHON = f"""#!/bin/sh
if [ "$1 $2" != "-m venv" ]; then exec "{sys.executable}" "$@"; fi
mkdir -p "$3/bin" && cp "${{0%/*}}/apt-get" "$3/bin/python" && cp "$3/bin/python" "$3/bin/unbabble"
"""
_WITHOUT_QT = """
import sys
sys.modules["PyQt6"] = None
import unbabble_app.commands.profile, unbabble_app.commands.study  # too slow to run here too
from unbabble_app.cli import main
sys.exit(max(main(command.split()) for command in sys.argv[1:]))
"""


@pytest.fixture
def bootstrap(tmp_path):
    """Run it on a Debian that has nothing yet, and return the commands that it gave."""
    root, tools, log = tmp_path / "a checkout", tmp_path / "tools", tmp_path / "log"
    root.mkdir()
    tools.mkdir()
    for name in ("bootstrap", "pyproject.toml"):
        shutil.copy(ROOT / name, root)
    scripts = {"apt-get": _LOGGER, "sudo": _LOGGER, "dpkg-query": "#!/bin/sh\n", "python3": _PYTHON}
    for name, text in scripts.items():
        (tools / name).write_text(text)
        (tools / name).chmod(0o755)

    def run(*arguments, **variables):
        log.write_text("")
        kept = {k: v for k, v in os.environ.items() if k not in (*_DISPLAYS, "PYTHON")}
        own = {"PATH": f"{tools}:{os.environ['PATH']}", "LOG": str(log)}
        done = rig.run(root / "bootstrap", *arguments, env=kept | own | variables)
        assert done.returncode == 0, done.stderr
        return log.read_text()

    run.root = root
    return run


def test_with_no_display_it_installs_nothing_of_qt(bootstrap):
    log = bootstrap()
    assert "--no-install-recommends libportaudio2\n" in log
    assert "--no-deps --editable" in log
    assert log.endswith("unbabble live --demo --duration 15\n")
    wanted = (bootstrap.root / ".venv/requirements.txt").read_text()
    assert "numba" in wanted
    assert "Qt" not in wanted


@pytest.mark.parametrize(
    ("arguments", "variables"), [((), {"DISPLAY": ":0"}), (("--screenshot", "a.png"), {})]
)
def test_qt_is_added_when_the_window_is_first_wanted(bootstrap, arguments, variables):
    bootstrap("devices")
    log = bootstrap(*arguments, **variables)
    assert "libxcb-cursor0" in log
    assert f"--prefer-binary --editable {bootstrap.root}\n" in log
    assert "pip" not in bootstrap("devices") + bootstrap(*arguments, **variables)
    assert "[dev]" in bootstrap("test")


def without_qt(*commands, folder, **variables):
    kept = {name: value for name, value in os.environ.items() if name not in _DISPLAYS}
    return rig.run(sys.executable, "-c", _WITHOUT_QT, *commands, cwd=folder, env=kept | variables)


def test_the_terminal_commands_run_without_qt(mix_file, tmp_path):
    done = without_qt(
        "separate mix.wav -o separated.wav",
        "live --demo --duration 0.5 --record live.wav",
        "devices",
        folder=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert {"separated.wav", "live.wav"} <= set(os.listdir(tmp_path))


def test_without_qt_the_window_says_how_to_get_it(tmp_path):
    done = without_qt("gui", folder=tmp_path, DISPLAY=":0")
    assert (done.returncode, "pip install" in done.stderr) == (1, True)


@pytest.mark.parametrize(
    ("system", "machine", "name", "with_wheel", "without"),
    [
        ("linux", "aarch64", "PyQt6", "6.7.1", "6.8.0"),
        ("darwin", "x86_64", "numba", "0.62.1", "0.63.0"),
        ("darwin", "arm64", "PyQt6", "6.11.0", "6.12.0"),
    ],
)
def test_plain_pip_is_kept_to_versions_with_wheels(system, machine, name, with_wheel, without):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    needs = [need for need in map(Requirement, listed) if need.name == name]

    def allows(version, system, machine):
        facts = {"sys_platform": system, "platform_machine": machine}
        return all(
            version in n.specifier for n in needs if not n.marker or n.marker.evaluate(facts)
        )

    assert allows(with_wheel, system, machine)
    assert not allows(without, system, machine)
    assert allows(without, "linux", "x86_64")
