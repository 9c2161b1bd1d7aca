"""The built wheel, outside the checkout."""

import os
import sys
import zipfile
from pathlib import Path

import pytest
import soundfile as sf

import rig
from scenes import demo_scene

ROOT = Path(__file__).parents[1]

_FROM_THE_WHEEL = """
import sys

site, *arguments = sys.argv[1:]
from unbabble_app.cli import main

status = main(arguments)
files = [module.__file__ for name, module in sys.modules.items() if name.startswith("unbabble")]
strays = [file for file in files if not file.startswith(site)]
sys.exit(f"Not from the wheel: {strays}" if strays else status)
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    rig.run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def run_from(site, folder, *arguments):
    command = sys.executable, "-B", "-c", _FROM_THE_WHEEL, site, *arguments
    done = rig.run(*command, cwd=folder, env=os.environ | {"PYTHONPATH": str(site)})
    assert done.returncode == 0, done.stderr


def contents(package):
    files = (p for p in package.rglob("[!.]*") if p.is_file() and "__pycache__" not in p.parts)
    return {path.relative_to(package): path.read_bytes() for path in files}


def test_the_wheel_holds_the_three_packages_whole(site):
    homes = {"unbabble": "engine", "unbabble_app": "app", "unbabble_assets": "assets"}
    assert {path.name for path in site.iterdir() if not path.suffix} == set(homes)
    for package, home in homes.items():
        assert contents(site / package) == contents(ROOT / home / package)


def test_the_wheels_engine_separates_a_file(site, mix_file, tmp_path):
    run_from(site, tmp_path, "separate", mix_file, "-o", "out.wav")
    assert demo_scene(4).sir(sf.read(tmp_path / "out.wav")[0], 2)[0].mean() > 10


def test_the_wheel_runs_the_demo(site, tmp_path):
    run_from(site, tmp_path, "live", "--demo", "--duration", "1", "--record", "out.wav")
    assert sf.read(tmp_path / "out.wav")[0].std() > 0.005
