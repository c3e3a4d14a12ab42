"""The product as a user gets it: built into a wheel, and installed in a fresh environment away from the checkout.

The slow tier fetches the lowest versions of the dependencies that the package allows. The quick tier links to those
in constraints.txt, on which all other tests run.
"""

import json
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from base64 import b64encode
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from app.web import routes
from tests.client.conftest import ROOT, Ran
from tests.client.test_sized_decks import DECK, LIBRARY, STUDY
from tests.support.programs import require_program
from tests.support.servers import Stack, environment

pytestmark = [pytest.mark.install, pytest.mark.timeout(900)]

# Each folder of the repository, and where its files belong in the wheel.
PLACES = {
    "sigmaloop": {"client/sigmaloop/": "sigmaloop/"},
    "sigmaloop_server": {f"{name}/": f"{name}/" for name in ("core", "store", "worker", "app")}
    | {"alembic/": "store/migrations/", "client/sigmaloop/": "app/bundled/sigmaloop/", "client/bundled/": ""},
}
NO_PASS = (3, 4)  # the exit status of a fail, and of a verdict that is undecided


def run(*words, **options):
    ran = subprocess.run([str(word) for word in words], capture_output=True, text=True, **options)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


def pip(venv, *arguments):
    """Returns the folder of the environment's programs."""
    if not venv.exists():
        run(sys.executable, "-m", "venv", "--without-pip", venv)
    run(sys.executable, "-m", "pip", "--python", venv / "bin/python", *arguments)
    return venv / "bin"


def dependencies(project):
    return tomllib.loads((project / "pyproject.toml").read_text())["project"]["dependencies"]


def install_with_lowest(venv, project, package):
    lowest = dict(re.fullmatch(r"([\w-]+)(?:\[\w+\])?>=([\d.]+)", each).groups() for each in dependencies(project))
    pinned = dict(re.findall(r"(?m)^([\w-]+)==(.+)$", (ROOT / "constraints.txt").read_text().lower().replace("_", "-")))
    del pinned["pydantic-core"], pinned["psycopg-binary"]  # each must match its parent
    pins = venv.with_name("pins.txt")
    pins.write_text("".join(f"{name}=={version}\n" for name, version in (pinned | lowest).items()))
    return pip(venv, "install", "--no-compile", "--constraint", pins, package)


def install_with_links(venv, project, package):
    """Only what the package declares is linked, so an import of anything else still fails."""
    programs = pip(venv, "install", "--no-deps", "--no-compile", package)
    (packages,) = venv.glob("lib/*/site-packages")
    wanted = [Requirement(each) for each in dependencies(project)]
    for requirement in wanted:
        found = metadata.distribution(requirement.name)
        for name in {line.partition("/")[0].partition(",")[0] for line in found.read_text("RECORD").splitlines()}:
            if name != "__pycache__" and not (packages / name).exists():
                (packages / name).symlink_to(found.locate_file(name))
        for each in map(Requirement, found.requires or ()):
            applies = not each.marker or any(each.marker.evaluate({"extra": x}) for x in ("", *requirement.extras))
            if applies and each not in wanted:
                wanted.append(each)
    return programs


@pytest.fixture(
    scope="module",
    params=[install_with_links, pytest.param(install_with_lowest, marks=pytest.mark.slow)],
    ids=["pinned", "lowest"],
)
def install(request):
    return request.param


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a repository of its own, so that uncommitted work is tested too."""
    git, copy = require_program("git"), tmp_path_factory.mktemp("repository") / "sigmaloop"
    # The build leaves out whatever a .gitignore matches, even a tracked file.
    left_out = shutil.ignore_patterns(".*", "__pycache__", "dist", "build", "tests")
    shutil.copytree(ROOT, copy, symlinks=True, ignore=lambda *found: left_out(*found) - {".gitignore"})
    for words in (
        ["init"],
        ["add", "--force", "."],
        ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-mall"],
    ):
        run(git, "-C", copy, *words)
    return copy


@pytest.fixture(scope="module")
def wheels(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheels")
    for project in (repository, repository / "client"):
        run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, project)
    return {path.name.partition("-")[0]: path for path in folder.glob("*.whl")}


@pytest.fixture(scope="module")
def programs(install, repository, wheels, tmp_path_factory):
    return install(tmp_path_factory.mktemp("whole") / "venv", repository, wheels["sigmaloop_server"])


class Console:
    """Types commands at `console.py`, and keeps the verbs that were never typed."""

    def __init__(self, process, stack, folder):
        self.process, self.stack, self.folder = process, stack, folder
        found = json.loads(process.stdout.readline())
        self.untried, self.files = {tuple(verb) for verb in found["verbs"]}, found["files"]

    def client(self, *words, status=(0,)):
        return self._type(["sigmaloop", *words], self.stack.server.client_environment, status)

    def server(self, *words):
        return self._type(["sigmaloop-server", *words], environment(**self.stack.settings), (0,))

    def _type(self, words, env, status):
        words = [str(word) for word in words]
        settings = {name: value for name, value in env.items() if name.startswith("SIGMALOOP_")}
        print(json.dumps([words, settings]), file=self.process.stdin, flush=True)
        ran = Ran(*json.loads(self.process.stdout.readline()))
        assert ran.status in status, (words, ran)
        assert "Traceback" not in ran.err, (words, ran)
        self.untried -= {tuple(words[:2]), tuple(words[:3])}
        return ran


@pytest.fixture(scope="module")
def console(programs, tmp_path_factory):
    """Before a team's deployment, all from the wheel. It has a verified study with conditions and a variable."""
    require_program("ngspice")
    folder, python = tmp_path_factory.mktemp("user"), [programs / "python", "-I"]
    study = f"{STUDY}name: cell\ndesign: random\nsolver: sparse\norder: 2\n"
    for name, text in {"kit.lib": LIBRARY, "tb.cir": DECK, "study.yaml": study}.items():
        (folder / name).write_text(text)
    words = [*python, Path(__file__).with_name("console.py")]
    options = {"cwd": folder, "env": environment(data_dir=folder / "data"), "text": True}
    stack = Stack(tmp_path_factory.mktemp("team"), program=[*python, programs / "sigmaloop-server"])
    stack.settings["workers"] = 1  # each process of the worker loads the numerics anew
    with stack, subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options) as process:
        console = Console(process, stack, folder)
        console.untried -= {
            ("sigmaloop-server", each.command()[len(each.program)]) for each in (stack.server, *stack.workers)
        }
        console.client("run", "study.yaml", "--batch", 30)
        console.client("verify", "study.yaml", "--at", "width=2", "--sigma", 4, "--budget", 20, status=NO_PASS)
        yield console


@pytest.mark.parametrize("name", PLACES)
def test_a_wheel_holds_the_tracked_files_of_its_packages_and_no_others(repository, wheels, name):
    tracked = run(require_program("git"), "-C", repository, "ls-files").splitlines()
    expected = {
        place + path.removeprefix(folder)
        for folder, place in PLACES[name].items()
        for path in tracked
        if path.startswith(folder)
    }
    with zipfile.ZipFile(wheels[name]) as wheel:
        assert {path for path in wheel.namelist() if ".dist-info/" not in path} == expected


def test_every_verb_of_both_commands_runs(console, programs):
    client, server, folder = console.client, console.server, console.folder
    assert all(Path(file).is_relative_to(programs.parent) for file in console.files)

    client("init", "tb.cir", "-o", "draft.yaml")
    client("check", "study.yaml")
    assert client("replay", "study.yaml", 1, "--json").json["outputs"].keys() == {"y", "area"}
    client("deck", "study.yaml", "--optimum", "-o", "sized.cir")
    assert "x1 n cell" in (folder / "sized.cir").read_text()
    assert client("verification", "cell", status=NO_PASS).out
    for verb in ("model", "history", "yield", "optimum", "statistics", "density", "causes", "corners", "status"):
        assert client(verb, "cell").out, verb
    assert client("limits", "cell", "--sigma", 2).out
    assert client("export", "cell", "--format", "python").out
    client("report", "cell", "-o", "report.html")
    assert "<svg" in (folder / "report.html").read_text()

    (folder / "x.yaml").write_text("[{type: normal, name: x, mean: 0, std: 1}]")
    client("distribution", "publish", "process", "x.yaml")
    assert "process" in client("distribution", "list").out
    assert client("distribution", "show", "process", "--json").json["inputs"][0]["std"] == 1
    (folder / "line.yaml").write_text("name: line\ninputs: [{shared: process}]\noutputs: [y]\nbudget: 40\norder: 1")
    (folder / "runs.csv").write_text("x,y\n" + "".join(f"{k / 8},{k / 4}\n" for k in range(-12, 12)))
    assert len(client("read", "runs.csv", "--json").json["outputs"]["y"]) == 24
    assert client("fit", "runs.csv", "--column", "x", "--json").json["inputs"]
    client("create", "line.yaml")
    first, second = client("ask", "line", "-n", 2, "--json").json["points"]
    (folder / "told.csv").write_text(f"id,y\n{first['id']},{2 * first['inputs']['x']}\n")
    assert client("tell", "line", "told.csv", "--json").json["stored"] == 1
    client("renew", "line", second["id"])
    assert client("release", "line", "--all", "--json").json["ids"] == [second["id"]]
    client("import", "line.yaml", "runs.csv")
    assert client("predict", "line", "--at", "x=1", "--json").json["outputs"]["y"] == [pytest.approx(2, abs=0.01)]
    assert client("coefficients", "line").out
    client("exclude", "line", first["id"])
    assert client("set", "line", "--budget", 50, "--json").json["budget"] == 50
    for verb in ("stop", "reopen", "retry"):
        client(verb, "line")
    client("archive", "line", "-o", "line.json")
    client("delete", "line", "--yes")
    client("restore", "line.json")
    assert "line" in client("list").out
    assert len(client("samples", "line", "--state", "done", "--json").json) == 25

    assert client("whoami").out
    made = client("token", "create", "analog", "--json").json
    assert made["id"] in client("token", "list").out
    client("token", "revoke", made["id"])
    with console.stack.server.api(server("token", "create", "layout").out.strip()) as layout:
        assert layout.call("GET", "/v1/me")["user"] == "layout"
        assert "layout" in server("token", "list").out
        server("token", "revoke", "--user", "layout")
    for verb in ("migrate", "restored", "prune"):
        assert server(verb).out, verb
    assert not console.untried


def test_every_page_is_served_with_its_assets(console, repository):
    (console.folder / "shown.yaml").write_text("[{type: normal, name: x, mean: 0, std: 1}]")
    ids = {
        "study_id": console.client("status", "cell", "--json").json["id"],
        "distribution_id": console.client("distribution", "publish", "shown", "shown.yaml", "--json").json["id"],
    }
    # The report comes first, as it waits for the answers that the study's view shows.
    paths = [route.path for route in (*routes.router.routes, *routes.views.routes) if hasattr(route, "path")]
    with console.stack.server.api() as api:

        def fetch(path):
            reply = api.settled("GET", path.format(**ids))
            assert (reply.status_code, bool(reply.content)) == (200, True), (path, reply.text)
            return reply

        pages = {path: fetch(path).text for path in paths}
        linked = re.findall(r"""(?:href=|src=|url: )["']([^"']+)""", fetch("/docs").text)
        assert {Path(fetch(f"/{path}").url.path).suffix for path in linked} == {".css", ".js", ".json", ".png"}

    for path in ("/v1/studies/{study_id}/report", "/v1/views/studies/{study_id}"):
        assert "<svg" in pages[path]
    assets = sorted((repository / "app/web/assets").iterdir())
    assert assets
    for asset in assets:  # which the page holds within itself
        assert asset.read_text() in pages["/"] or b64encode(asset.read_bytes()).decode() in pages["/"], asset.name


def test_it_runs_embedded_with_its_environment_not_on_the_path(programs, tmp_path):
    (tmp_path / "line.py").write_text("import sys; print('y =', 2 * float(sys.argv[1]))")
    (tmp_path / "study.yaml").write_text(
        "inputs: [{type: normal, name: x, mean: 0, std: 1}]\noutputs: [y]\nbudget: 8\nsolver: sparse\n"
        "simulator: {command: 'python line.py {{x}}'}"
    )
    options = {"cwd": tmp_path, "env": {"PATH": str(tmp_path / "nothing"), "HOME": str(tmp_path)}}
    model = json.loads(run(programs / "sigmaloop", "run", "study.yaml", "--batch", 8, "--json", **options))
    assert model["outputs"]["y"]["std"] == pytest.approx(2, rel=1e-3)
    assert "yield" in run(programs / "python", "-m", "sigmaloop", "--help", **options)


@pytest.mark.slow
@pytest.mark.parametrize("install", [install_with_lowest], ids=["lowest"], indirect=True)
def test_it_runs_an_example_with_its_environment_not_on_the_path(programs, examples, tmp_path):
    env = {"PATH": str(tmp_path / "nothing"), "HOME": str(tmp_path)}
    study = examples / "filter/study.yaml"
    study.write_text(re.sub(r"budget: \d+", "budget: 80", study.read_text()))
    words = [programs / "sigmaloop", "run", "filter/study.yaml", "--jobs", 2, "--batch", 40, "--json"]
    (output,) = json.loads(run(*words, cwd=examples, env=env))["outputs"].values()
    # Monte Carlo on the simulator itself.
    mean, std = 21.19, 0.48
    assert (output["mean"], output["std"]) == pytest.approx((mean, std), abs=0.1 * std)
    assert output["error"] < 0.3
    # The dependencies that a run does not use.
    assert "<svg" in run(programs / "sigmaloop", "report", "filter/study.yaml", "-o", "-", cwd=examples, env=env)


@pytest.mark.slow
def test_it_installs_from_git(repository, examples, tmp_path):
    programs = install_with_links(tmp_path / "venv", repository, f"git+{repository.as_uri()}")
    env = {"PATH": str(Path(require_program("ngspice")).parent), "HOME": str(tmp_path)}
    # The same files as in the wheel, so a trial run will do.
    assert "frequency_mhz" in run(programs / "sigmaloop", "check", "ring/study.yaml", cwd=examples, env=env)


def test_the_client_alone_is_light_and_works_against_a_live_server(
    install, repository, wheels, embedded, project, tmp_path
):
    programs = install(tmp_path / "venv", repository / "client", wheels["sigmaloop"])
    (packages,) = (tmp_path / "venv").glob("lib/*/site-packages")
    assert (packages / "sigmaloop/py.typed").exists()
    assert not [name for name in ("numpy", "scipy", "fastapi", "celery", "app", "core") if (packages / name).exists()]

    words = [programs / "sigmaloop", "run", project.path, "--jobs", "2", "--batch", "20", "--json"]
    own = environment(data_dir=tmp_path / "data")
    assert "set SIGMALOOP_URL" in subprocess.run(words, env=own, capture_output=True, text=True, cwd=tmp_path).stderr
    model = json.loads(run(*words, env=own | embedded.client_environment, cwd=tmp_path))
    assert model["outputs"]["y"]["std"] == pytest.approx(7**0.5, rel=1e-3)


@pytest.mark.slow
def test_removing_the_client_or_the_server_leaves_the_others_package_whole(wheels, tmp_path):
    pip(tmp_path / "both", "install", "--no-deps", "--no-compile", *wheels.values())
    code = "import sigmaloop, sigmaloop.formats as f; print(sigmaloop.Result(1).id, f.parse_number('2k'), *f.__path__)"
    for removed, home in {"sigmaloop": "bundled", "sigmaloop-server": "site-packages"}.items():
        venv = shutil.copytree(tmp_path / "both", tmp_path / removed, symlinks=True)
        *values, path = run(pip(venv, "uninstall", "--yes", removed) / "python", "-c", code, cwd=tmp_path).split()
        assert (values, Path(path).parents[1].name) == (["1", "2000.0"], home)
