"""A program written against a release, and whatever it saved, keeps working."""

import io
import json
import shlex

import pandas as pd
import pytest
import release_surface
from helpers import ROOT, leaves

import natality
from natality.report.folder import to_csv

RELEASES = {
    path.parent: json.loads(path.read_text())
    for path in sorted(release_surface.PINNED.glob("*/surface.json"))
}
FOLDERS = {
    release / name: command
    for release, surface in RELEASES.items()
    for name, command in surface["runs"].items()
}


def with_gaps_auto(surface):
    """A default that was changed on purpose. It adds `corrected`, and alters no other key."""
    surface["flags"]["intervals"]["--gaps"]["default"] = None
    for argument in surface["names"]["natality.fit_intervals"]["arguments"]:
        if argument["name"] == "gaps":
            argument["default"] = "None"


def with_method_auto(surface):
    """The other. Whichever sampler it chooses, it gives the chains and diagnostics of NUTS."""
    surface["flags"]["assess"]["--method"]["default"] = "auto"
    for argument in surface["names"]["natality.assess"]["arguments"]:
        if argument["name"] == "method":
            argument["default"] = "'auto'"


with_gaps_auto(RELEASES[release_surface.PINNED / "0.1.0"])
for version in ("0.1.0", "0.2.0"):
    with_method_auto(RELEASES[release_surface.PINNED / version])
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
each_folder = pytest.mark.parametrize(
    "folder", FOLDERS, ids=lambda path: f"{path.parent.name}-{path.name}"
)


def broken_arguments(old, new):
    """Why a call that fitted the `old` arguments might not fit the `new`, if it might not."""
    positional = [argument for argument in old if "POSITIONAL" in argument["kind"]]
    if new[: len(positional)] != positional:
        return "the positional arguments changed"
    if lost := [argument["name"] for argument in old if argument not in new]:
        return f"{lost} changed"
    added = [argument for argument in new if argument not in old]
    if required := [argument["name"] for argument in added if argument["default"] is None]:
        return f"{required} are new and required"
    return None


def broken(old, new):
    if new is None:
        return "it is gone"
    if old.get("tuple") and (not new["tuple"] or new["fields"] != old["fields"]):
        return "it no longer unpacks alike"
    if lost := set(old.get("fields", ())) - set(new.get("fields", ())):
        return f"{lost} are gone"
    if not old.get("members", {}).items() <= new.get("members", {}).items():
        return "its members changed"
    return "arguments" in old and broken_arguments(old["arguments"], new["arguments"])


@each_release
def test_names_keep_their_arguments_and_attributes(release):
    today = release_surface.public_names()
    promised = RELEASES[release]["names"].items()
    assert {path: why for path, old in promised if (why := broken(old, today.get(path)))} == {}


@each_release
def test_flags_keep_their_spelling_and_default(release):
    today = release_surface.flags()
    # A flag that has come to be repeatable still takes one value as it did.
    for flags in today.values():
        if "--where" in flags:
            flags["--where"]["repeats"] = False
    for command, promised in RELEASES[release]["flags"].items():
        assert {flag: today[command].get(flag) for flag in promised} == promised, command


@each_folder
def test_a_saved_folder_opens_whole(folder):
    result = natality.load_result(folder)
    saved = leaves(json.loads((folder / "result.json").read_text()))
    assert saved.items() <= leaves(json.loads(result.to_json())).items()
    tables = result.tables()
    for path in folder.glob("*.csv"):
        if not path.read_text().strip():
            assert tables[path.stem].empty
            continue
        old, new = pd.read_csv(path), pd.read_csv(io.BytesIO(to_csv(tables[path.stem])))
        pd.testing.assert_frame_equal(new[old.columns], old, check_dtype=False, rtol=1e-6)
    assert result.summary()


def is_corrected(path, was, new):
    """Limits that were too narrow. An SD's are now the profile's, and births' allow for years."""
    *_, limit = path.split("/")
    if limit not in ("lower", "upper"):
        return False
    if path.startswith("/random_sd_limits/"):
        return new["/bootstrap/method"] == "coefficients"
    return new["/kind"] == "births" and (new[path] < was) == (limit == "lower")


def differs(old, new):
    return new != (pytest.approx(old, rel=1e-4, abs=1e-6) if isinstance(old, float) else old)


@pytest.mark.parametrize("command", dict.fromkeys(FOLDERS.values()), ids=lambda text: text[:60])
def test_a_command_keeps_its_keys_and_its_answers(command, run, monkeypatch):
    """It is run once, and held to every release that saved it."""
    monkeypatch.chdir(ROOT)
    # The other runs show that the second fit changes no old key. With a year effect it is slow.
    spared = ["--gaps", "censor"] if "(1|year)" in command else []
    new = leaves(run(*shlex.split(command), *spared, "--json").json)
    for folder in (folder for folder in FOLDERS if FOLDERS[folder] == command):
        saved = json.loads((folder / "result.json").read_text())
        options = saved["provenance"]["options"]
        # Release 0.1.0 had no auto; and a run that is spared it has no corrected fit to check.
        if {options.get("gaps"), new.get("/provenance/options/gaps")} == {"auto", "censor"}:
            options["gaps"] = new["/provenance/options/gaps"]
            saved.pop("corrected", None)
            saved.pop("fit_checks", None)
        # Prose may be reworded, and versions move on.
        old = {
            path: value
            for path, value in leaves(saved).items()
            if not any(
                key in path for key in ("/warnings/", "/assumptions/", "/versions/", "/error")
            )
        }
        assert old.keys() - new.keys() == set()
        # NUTS is chaotic: rounding alone leads a chain elsewhere. Its answers have their own tests.
        if "--posterior" not in command:
            changed = {
                path: (was, new[path])
                for path, was in old.items()
                if differs(was, new[path]) and not is_corrected(path, was, new)
            }
            assert changed == {}
