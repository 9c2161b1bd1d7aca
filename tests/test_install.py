"""The built wheel, outside the checkout."""

import os
import shutil
import sys
import zipfile
from pathlib import Path

import soundfile as sf

import rig


def test_the_wheel_holds_three_packages_with_their_data_and_runs_the_demo(tmp_path):
    root = Path(__file__).parents[1]
    rig.run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=root)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    packages = {path.name for path in (tmp_path / "site").iterdir() if not path.suffix}
    assert packages == {"unbabble", "unbabble_app", "unbabble_assets"}
    assert (tmp_path / "site" / "unbabble" / "live" / "arrays.toml").is_file()

    shutil.rmtree(tmp_path / "site" / "unbabble")  # a second copy would compile all over again
    code = (
        "import sys, unbabble_assets, unbabble_app.cli as cli\n"
        "print(unbabble_assets.FOLDER.parent, cli.__file__)\n"
        "sys.exit(cli.main(['live', '--demo', '--duration', '1', '--record', 'out.wav']))"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = rig.run(sys.executable, "-c", code, cwd=tmp_path, env=environment)
    assert (done.returncode, done.stdout.count(str(tmp_path / "site"))) == (0, 2)
    assert sf.read(tmp_path / "out.wav")[0].std() > 0.005
