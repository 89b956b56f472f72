"""The specfile grammar, and the files that are made from the keyword table."""

import re

import pytest
from conftest import MANUAL, ROOT
from test_formats import ENCODINGS, mutations

from eqp_cli import InputError
from eqp_cli.control.keywords import KEYWORDS
from eqp_cli.control.settings import Settings
from eqp_cli.formats.specfile import parse_specfile, read_specfile
from eqp_cli.formats.text import decode
from eqp_cli.report import controls

SPECS = ROOT / "specs"


def block(*lines):
    return parse_specfile("\n".join(["BEGIN EQP", *lines, "END"]))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5", 1.5),
        (".5", 0.5),
        ("+1.", 1),
        ("1.0d-8", 1e-8),
        ("1.0Q2", 100),
        ("1.0+3", 1000),
        ("+", 0),
        ("1.0E999", float("inf")),
        ('"2.5"', 2.5),
    ],
)
def test_reals(text, value):
    assert block(f"trust-region-radius {text}! no blank before this") == ({"EQP.radius": value}, [])


def test_a_real_with_no_point_means_what_it_says():
    control, (fault,) = block("trust-region-radius 100")
    assert (control, fault.subject) == ({"EQP.radius": 100}, "")
    assert "GALAHAD would read 10" in fault.message


@pytest.mark.parametrize(
    ("line", "subject"),
    [
        ("print-level 1.0", "integer value 1.0"),
        ("print-level 9999999999", "integer value 9999999999"),
        ("print-level = 1", "integer value ="),
        ("trust-region-radius 1,5", "real value 1,5"),
        ("trust-region-radius", "keyword TRUST-REGION-RADIUS"),
        ("generate-sif-file 1", "logical value 1"),
        ("sif-file-name", "string value "),
        ("print-levle 1", "keyword PRINT-LEVLE"),
    ],
)
def test_faults_warn_and_change_nothing(line, subject):
    control, (fault,) = block(line)
    assert (control, fault.subject, fault.line) == ({}, subject, 2)


def test_block_rules():
    assert block("generate-sif-file", "print-level 1", "print-level 2")[0] == {
        "EQP.generate_sif_file": True,
        "EQP.print_level": 2,
    }
    assert block("print-level 1", "print-level x")[0] == {}
    assert parse_specfile("begin eqp-sbls\n\tPRINT-LEVEL\t3\nend")[0] == {"EQP.print_level": 3}
    control, (fault,) = parse_specfile("BEGIN EQP\nEND\nBEGIN EQP\nprint-level 1\nEND")
    assert (control, fault.line) == ({}, 4)
    control, (fault,) = block("print-level".ljust(79) + "12")
    assert (control, "column 80" in fault.message) == ({"EQP.print_level": 1}, True)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings(tmp_path, encoding):
    (tmp_path / "a").write_bytes("BEGIN EQP ! café\r\n print-level 1\r\nEND".encode(encoding))
    assert read_specfile(str(tmp_path / "a")) == ({"EQP.print_level": 1}, [])


def test_the_template_holds_every_acting_keyword_at_its_default():
    control, faults = parse_specfile(re.sub(r"(?m)^! (?=[a-z])", "", "\n".join(controls.template())))
    assert (control, faults) == ({key: word.default for key, word in KEYWORDS.items() if word.role == "acts"}, [])


def test_generated_files_are_current():
    assert (SPECS / "EQP.template").read_text().splitlines() == list(controls.template())
    assert (ROOT / "docs" / "keywords.md").read_text().splitlines() == list(controls.markdown())


@pytest.mark.parametrize("path", sorted(SPECS.iterdir()), ids=lambda path: path.name)
def test_shipped_specfiles_run_and_survive_the_spec_command(cli, path):
    result = cli.result(MANUAL, "--spec", path)
    assert (result["status"], "warning" in result["stderr"]) == (0, False)
    assert parse_specfile(cli("spec", path).stdout) == read_specfile(str(path))


def test_spec_says_what_a_keyword_maps_to(cli):
    text = "BEGIN SBLS\n symmetric-linear-equation-solver ma57\n initial-real-workspace 9\n print-levle 1\nEND"
    run = cli("spec", cli.write("a.spc", text))
    assert re.search(r"ma57 .*automatic", run.stdout)
    assert re.search(r"workspace +9 .*no counterpart", run.stdout)
    assert re.search(r"a.spc: line 4: .*nearest is print-level", run.stderr)


def test_fuzzed_specfiles():
    warned = 0
    for data in mutations((SPECS / "watch_cg.spc").read_bytes() + (SPECS / "trust_region.spc").read_bytes(), 4, 500):
        try:
            control, faults = parse_specfile(decode(data))
        except InputError:
            continue
        assert Settings(control).radius > 0
        warned += bool(faults)
    assert warned > 50
