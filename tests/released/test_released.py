"""What a release has offered still works, and what it has saved still opens."""

import hashlib
import json
import shutil
import sys
from pathlib import Path

import pytest

import lagdual as ld
from tests.released import record
from tests.released.record import CENTRES, COMMANDS, distances, run

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    record.copy_inputs(tmp_path)
    return request.param


def saved_result(release, name):
    """As if it had been saved here, from today's wording of the model files."""
    saved = json.loads((release / f"{name}.json").read_text().replace("FOLDER", str(Path.cwd())))
    digests = saved["input"]["sha256"]
    for path in filter(lambda path: path.endswith(".py"), digests):
        digests[path] = hashlib.sha256(Path(path).read_bytes()).hexdigest()
    Path("saved.json").write_text(json.dumps(saved))
    return saved


def test_every_name_parameter_and_flag_remains(release):
    now = record.interface()
    for name, before in json.loads((release / "interface.json").read_text()).items():
        assert name in now
        if not before:
            continue
        by_place = [each for each in before if each[1].startswith("POSITIONAL")]
        assert now[name][: len(by_place)] == by_place, name
        assert all(each in now[name] for each in before), name
        added = [each for each in now[name] if each not in before and "VAR" not in each[1]]
        assert all(default != "required" for *_, default in added), name


@pytest.mark.parametrize("name", COMMANDS)
def test_a_saved_result_is_verified_and_starts_a_run(release, name):
    saved = saved_result(release, name)
    assert run("verify saved.json")["verdict"] != "failed"
    assert ld.load_result("saved.json").bound == saved["bound"]
    again = run(COMMANDS[name], "--warm-start", "saved.json", "--output", "again.json")
    assert again["bound"] == pytest.approx(saved["bound"], 2e-4)
    assert saved.keys() <= json.loads(Path("again.json").read_text()).keys()


def test_a_saved_result_is_verified_with_its_input_elsewhere(release):
    shutil.copy(release / "relax.json", "saved.json")
    assert run("verify saved.json --input plants.lp")["verdict"] == "verified"


@pytest.mark.parametrize("name", COMMANDS)
def test_a_checkpoint_resumes(release, name):
    shutil.copy(release / f"{name}.checkpoint", "state")
    resumed, saved = run(COMMANDS[name], "--checkpoint", "state"), saved_result(release, name)
    assert resumed["status"] == saved["status"]
    assert resumed["bound"] == pytest.approx(saved["bound"], 2e-4)
    if saved.get("branch_nodes"):
        shutil.copy(release / f"{name}.checkpoint", "state")
        assert run(COMMANDS[name], "--checkpoint", "state", "--max-calls", 30)["branch_nodes"] > 1


def test_a_functions_checkpoint_resumes(release):
    shutil.copy(release / "function.checkpoint", "state")
    resumed = ld.minimize(distances, 0 * CENTRES, checkpoint="state")
    assert resumed.history[0].value < distances(0 * CENTRES)[0] / 2
    assert resumed.x == pytest.approx(CENTRES, abs=1e-4)


def test_a_checkpoint_resumes_with_its_own_split(release):
    shutil.copy(release / "other-split.checkpoint", "state")
    resumed = run(COMMANDS["automatic"], "--checkpoint", "state")
    assert resumed["relaxed_rows"] == saved_result(release, "other-split")["relaxed_rows"]
    assert resumed["relaxed_rows"] != run(COMMANDS["automatic"])["relaxed_rows"]
