"""What the docs name keeps working, wherever the code behind it moves.

The RELEASED tables are version 0.1.0's promise: add to them, and never take from them.
Only public names are used here.
"""

import contextlib
import functools
import inspect
import io
import pkgutil
import re
import shlex
import tomllib

import helpers
import numpy as np
import pytest
from small_runs import COPPER, small_run

import pdisl
from pdisl.cli import main

# Each callable, with its parameters in order. Those after * are keywords only, and = has a default.
RELEASED_CALLS = {
    "describe": "",
    "load": "path settings=",
    "simulate": "run model= * out= comm= callback= resume= overwrite= wall_time= petsc_options= "
    "closure= all_ranks=",
    "open_results": "folder",
    "Run.changed": "self settings",
    "Run.to_toml": "self",
    "Results.to_xarray": "self model",
    "Series.snapshot": "self index",
    "Series.field": "self name",
    "Series.densities": "self index",
    "Series.peak_density": "self index",
    "Series.tracks": "self",
    "Series.burst_distribution": "self column= per_decade=",
    "Closure.flow_stress": "self density gnd_fraction",
    "Closure.decoupling_velocity": "self density gnd_fraction stress flow_stress",
    "Closure.diffusivity": "self density gnd_fraction stress",
    "analysis.fields:derived_fields": "results model index= closure=",
    "analysis.patterns:pair_correlations": "results index= reach= bins=",
    "analysis.creep:creep_law": "results start= end=",
    "analysis.subcell:Subcell": "positives negatives density",
    "analysis.subcell:flow_stress": "cell",
    "analysis.subcell:ramp_flow_stress": "cell",
    "analysis.subcell:formula_flow_stress": "cell",
    "analysis.subcell:upper_bound": "cell",
    "analysis.subcell:mean_velocities": "cell loads",
    "analysis.subcell:trajectories": "cell load duration samples=",
    "analysis.dipole_strength:dipole_strength": "densities=",
    "analysis.stability:stability": "run modes= ddd= comm= progress=",
    "analysis.stability:smooth_rates": "run modes load= cross_mode=",
    "analysis.stability:measured_rate": "run model= mode= amplitude= cross_mode=",
    "analysis.stability:phase_diagram": "run densities= load_ratios= ddd= comm= progress=",
    "analysis.paper.inputs:read_inputs": "figures= settings=",
    "analysis.paper.study:recompute": "inputs comm= progress=",
    "figures.paper.report:write_study": "study folder",
}
RELEASED_ATTRIBUTES = {
    "Run": "title material system initial load time continuum ddd output si_units walls obstacles "
    "sources annihilation",
    "Results": "run summary folder continuum ddd models",
    "Series": "t stress slip amplitude amplitude_ratio x strain counts history bursts events",
    "Snapshot": "model time stress slip amplitude fields owned",
}
RELEASED_FIELDS = "x rho_plus rho_minus rho_tot rho_g rho_d phi tau_m tau_f v_m v_dc v_plus v_minus"
_FILES = "--json --picture --csv --overwrite"
_LAUNCH = "--model --out --set --resume --overwrite --wall-time --no-plot --json"
RELEASED_FLAGS = {
    "init": "--example --list --overwrite",
    "run": f"{_LAUNCH} --all-ranks",
    "info": "--units --json",
    "compare": "--json",
    "plot": "--fields --animate --time --units --out --overwrite --dislocations --correlations "
    "--bursts --layer",
    "export": "--format --model --time --units --out --overwrite",
    "sweep": f"{_LAUNCH} --vary --ranks-per-point --part --yield-strain",
    "flow-stress": f"{_FILES} --positives --negatives --density --dipoles",
    "subcell": f"{_FILES} --positives --negatives --density --load --duration",
    "stability": f"{_FILES} --set --modes --phase-diagram --densities --load-ratios --ddd --no-ddd",
    "paper": "--out --set --overwrite --json",
    "doctor": "--json",
}
RELEASED_EXAMPLES = (
    "dense fatigue instability locked long_time noise overload ramp three_dislocations "
    "weak_diffusion relaxation avalanches ladder pile_up grain creep"
)
RELEASED_FIGURES = (
    "three-dislocations gnd-fraction dipole-strength binding-stress instability gnd-profiles dense "
    "overload phase-diagram long-time ddd-cycle"
)
# Sections as a user writes them. Together they hold every key and every choice.
RELEASED_SECTIONS = """
material = {shear_modulus = "48 GPa", poisson_ratio = 0.3, burgers_vector = "0.25 nm", drag = 2e-5}
material = {preset = "aluminium", drag = 2e-5}
material = {preset = "copper", drag = 2e-5}
material = {preset = "iron", drag = 2e-5}
material = {preset = "nickel", drag = 2e-5}
material = {preset = "tungsten", drag = 2e-5}
system = {length = 6000, spacing = 100, pairs = 3}
system = {length = 6000, spacing = 100, positives = 3, negatives = 2}
system = {length = 6000, spacing = 100, pairs = 3, layers = 2, layer_spacing = 900, height = 2000}
initial = {kind = "sine", amplitude = 0.1, mode = 2, phase = 1, shift = 0.1, immobile = [0]}
initial = {kind = "random", seed = 1}
initial = {kind = "modes", modes = [1, 2], amplitudes = [0.1, 0.2], phases = [0, 1]}
initial = {kind = "noise", amplitude = 0.01, seed = 2, highest_mode = 3}
initial = {kind = "packet", centre = 0.1, width = 0.1, background = 0.5}
initial = {kind = "separate", positive = {kind = "packet"}, negative = {kind = "sine"}}
initial = {kind = "snapshot", file = "out/ddd.h5", time = 0.2}
initial = {kind = "densities", file = "densities.txt", position_unit = "um"}
initial = {kind = "positions", file = "positions.txt", position_unit = "um"}
load = {kind = "constant", stress = 0.1, ripple_amplitude = 0.1, ripple_mode = 2, ripple_phase = 1}
load = {kind = "ramp", stress = 0.1, rate = 2}
load = {kind = "cyclic", amplitude = 0.3, period = 2, mean = 0.1, shape = "sine"}
load = {kind = "cyclic", amplitude = 0.3, period = 2, shape = "triangle"}
load = {kind = "table", file = "load.txt", time_unit = "ns", stress_unit = "MPa"}
load = {kind = "slip_rate", rate = 1, stiffness = 4, stress = 0.1}
walls = {x = [-0.3, 0.3], thickness = 4}
obstacles = {x = [0.1], y = [0.0], strength = 2.0}
obstacles = {count = 3, seed = 1, strength = 2.0, spread = 0.2}
sources = {density = 1e-7, strength = 0.3, delay = 0.01}
sources = {file = "sources.txt", position_unit = "um", strength_unit = "MPa", delay_unit = "ns"}
annihilation = {distance = 6}
time = {end = 1, snapshots = 3, stop_at_slip = 1, stop_when_steady = 1e-3, checkpoint_interval = 9}
continuum = {cells = 32, closure = "published", c0 = 0.2, alpha = 2, strength = "exact"}
continuum = {strength = "fit"}
continuum = {closure = "subcell"}
ddd = {summation = "auto", stepping = "auto"}
ddd = {summation = "direct", stepping = "explicit"}
ddd = {summation = "fast", stepping = "implicit"}
ddd = {stepping = "multirate", max_dislocations = 50, burst_rate = 0.1}
output = {mode = 2}
"""

DOCS = helpers.ROOT / "docs"
PAGES = [helpers.ROOT / "README.md", DOCS / "reference.rst", *sorted(DOCS.glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            status = main(words)
        except SystemExit as exit:
            status = exit.code
    assert status == 0, words
    return output.getvalue()


@functools.cache
def flags_of(command):
    usage = printed(command, "--help").split("\n\n")[0]
    return set(re.findall(r"--[\w-]+", usage)) | {"--help"}


def code_in(page):
    """Each line of a block of code, and each span of code in the prose."""
    parts = page.read_text().replace("\\\n", " ").split("```")
    prose = "".join(parts[::2])
    blocks = "".join(parts[1::2]).splitlines() + re.findall(r"^    (.+)", prose, re.MULTILINE)
    return blocks + [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surface")
    (folder / "load.txt").write_text("t stress\n0 0\n1 20\n")
    (folder / "densities.txt").write_text("x rho_plus rho_minus\n-0.5 1 2\n0 2 1\n0.5 1 1\n")
    (folder / "sources.txt").write_text("x y strength delay\n0.1 0 50 10\n")
    places = "".join(f"{i / 20 - 0.6:.2f} {(-1) ** i}\n" for i in range(24))
    (folder / "positions.txt").write_text("x sign\n" + places)
    return folder


@pytest.fixture(scope="module")
def objects(folder):
    """One of each public class, under its name and under those that the docs' examples give it."""
    seen = []
    run = small_run(material=COPPER)
    results = pdisl.simulate(run, out=folder / "out", callback=seen.append)
    found = {"Run": run, "Results": results, "Series": results.continuum, "Snapshot": seen[-1]}
    return found | {name.lower(): value for name, value in found.items()}


@pytest.mark.parametrize("name", RELEASED_CALLS)
def test_released_calls_take_the_same_arguments(name):
    target = pkgutil.resolve_name(f"pdisl.{name}" if ":" in name else f"pdisl:{name}")
    signature = inspect.signature(target)
    ordered, _, keywords = (part.split() for part in RELEASED_CALLS[name].partition("*"))
    names = [word.rstrip("=") for word in ordered + keywords]
    by_name = {name: name for name in names}
    assert signature.bind(**by_name).arguments == by_name
    in_order = names[: len(ordered)]
    assert signature.bind(*in_order).arguments == {name: name for name in in_order}
    signature.bind(*(word for word in ordered if not word.endswith("=")))


def test_released_classes_keep_their_attributes(objects):
    for name, attributes in RELEASED_ATTRIBUTES.items():
        assert isinstance(objects[name], getattr(pdisl, name))
        assert [short for short in attributes.split() if not hasattr(objects[name], short)] == []
    assert set(objects["Run"].si_units) >= {"position", "density", "stress", "time", "slip"}
    assert objects["Results"].summary["status"] == "finished"
    assert pdisl.Closure.coherent_sliding is False
    assert issubclass(pdisl.InputError, pdisl.PdislError)
    assert issubclass(pdisl.RunError, pdisl.PdislError)


def test_released_fields_keep_their_names(objects):
    from pdisl.analysis.fields import derived_fields

    results = objects["Results"]
    for model, prefix in (("continuum", "rho"), ("ddd", "x")):
        names = {f"{prefix}_plus", f"{prefix}_minus"}
        assert set(results.models[model].snapshot(-1)) >= names
        assert set(results.to_xarray(model)) >= names
        assert set(derived_fields(results, model)) >= set(RELEASED_FIELDS.split())


def test_the_released_analysis_examples_run(tmp_path):
    from pdisl.analysis.paper.inputs import read_inputs
    from pdisl.analysis.paper.study import recompute
    from pdisl.analysis.subcell import Subcell, flow_stress, mean_velocities
    from pdisl.figures.paper.report import write_study

    cell = Subcell(positives=1, negatives=1, density=0.4)
    velocities = mean_velocities(cell, flow_stress(cell) * np.array([0.9, 1.1]))
    assert list(velocities["v_dc"] > 0) == [False, True]
    assert len(read_inputs(RELEASED_FIGURES.split()).figures) == 11
    study = recompute(read_inputs(["binding-stress"]))
    assert study.claims[0].verdict == "holds" and study.claims[0].numbers
    write_study(study, tmp_path)
    assert {"report.html", "claims.json"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize("command", RELEASED_FLAGS)
def test_released_commands_keep_their_flags(command):
    assert set(RELEASED_FLAGS[command].split()) - flags_of(command) == set()


@pytest.mark.parametrize("name", RELEASED_EXAMPLES.split())
def test_released_examples_are_still_shipped(name, tmp_path):
    printed("init", "--example", name, str(tmp_path / "run.toml"))
    assert pdisl.load(tmp_path / "run.toml") == pdisl.load(helpers.RUNS / f"{name}.toml")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("pdisl --version", pdisl.__version__),
        ("pdisl.runfile.reference", "# Run-file keys"),
        ("pdisl.analysis.closure_table --help", ".npz"),
    ],
)
def test_released_modules_run_as_programs(words, expected):
    assert expected in helpers.python("-m", *words.split()).stdout


@pytest.mark.usefixtures("objects")
@pytest.mark.parametrize("line", RELEASED_SECTIONS.strip().splitlines())
def test_released_keys_are_read_and_are_attributes_of_the_run(line, folder, monkeypatch):
    monkeypatch.chdir(folder)
    ((name, keys),) = tomllib.loads(line).items()
    section = getattr(small_run(**{"material": COPPER, name: keys}), name)
    for key, value in keys.items():
        found = getattr(section, key)
        assert found == value if isinstance(value, int | float) else found is not None, key


def test_the_reference_has_every_public_name():
    text = (DOCS / "reference.rst").read_text()
    listed = set(re.findall(r":: pdisl\.([\w.]+)", text))
    released = {name.replace(":", ".") for name in RELEASED_CALLS if not name[0].isupper()}
    assert {*pdisl.__all__, *released} - listed == set()


@each_page
def test_python_names_in_the_docs_resolve(page, objects):
    text = page.read_text()
    names = re.findall(r"(?<![\w/.-])pdisl(?:\.[A-Za-z_]\w*)+", text)
    for module, members in re.findall(r"from (pdisl[\w.]*) import (.+)", text):
        names += [f"{module}:{member.strip()}" for member in members.split(",")]
    for name in names:
        pkgutil.resolve_name(name)
    chains = r"(?<![\w/.-])(run|results|series|snapshot)((?:\.\w+)+)"
    for start, chain in re.findall(chains, "\n".join(code_in(page))):
        if chain not in (".toml", ".py", ".sbatch"):
            functools.reduce(getattr, chain.split(".")[1:], objects[start])


@each_page
def test_commands_and_flags_in_the_docs_exist(page):
    for code in code_in(page):
        for command, rest in re.findall(r"(?:^|[\s/])pdisl ([a-z][\w-]*)([^#|&]*)", code):
            words = shlex.split(rest)
            flags = {word.split("=")[0] for word in words if word.startswith("--")}
            assert flags - flags_of(command) == set(), code


@each_page
def test_dotted_keys_in_the_docs_exist(page):
    known = {
        f"{section}.{key}"
        for section, table in re.findall(
            r"^## `\[(\w+)\]`(.*?)(?=^## |\Z)", (DOCS / "keys.md").read_text(), re.M | re.S
        )
        for key in ["kind", *re.findall(r"^\| `(\w+)`", table, re.M)]
    }
    sections = "|".join({key.split(".")[0] for key in known})
    setting = rf'(?:^|--set "?|--vary "?|")((?:{sections})\.\w+)(?=$|[=" ])'
    named = {key for code in code_in(page) for key in re.findall(setting, code)}
    assert {key for key in named - known if not key.endswith((".h5", ".csv", ".py"))} == set()


@pytest.mark.parametrize(
    ("heading", "owner"),
    [("keyword", "simulate"), ("attribute", "Results"), ("of a `Series`", "Series")],
)
def test_the_tables_of_the_python_page_name_what_exists(heading, owner, objects):
    table = (DOCS / "python-api.md").read_text().split(f"\n| {heading} |")[1].split("\n\n")[0]
    first_cells = " ".join(re.findall(r"^\| (.+?) \|", table, re.MULTILINE))
    names = set(re.findall(r"`(\w+)", first_cells))
    keywords = inspect.signature(pdisl.simulate).parameters
    assert names and names <= set(keywords if owner == "simulate" else dir(objects[owner]))
