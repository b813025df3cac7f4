"""Imports follow the data's way: a part uses only those before it."""

import ast

import pytest

from support import CHECKOUT

PACKAGES = {
    "model/tardis_model": "arrays errors fingerprint survey planning conditioning dedispersion "
    "detection chain compiled hardware design paper",
    "hw/tardis_hw": "lib conditioning dedispersion detection chain axi_tops node",
    "sim/tardis_sim": "verilator export engines benches kit",
    "boards/tardis_boards": "logic board generated links memories board_file catalogue top "
    "sizing virtual flow",
    "host/tardis_host": "support recordings inputs live conditioning engines candidates outputs "
    "pipeline studies cli",
    "api/tardis_fpga": "functions hardware boards",
}
ORDER = [
    f"{folder.partition('/')[2]}.{part}"
    for folder, parts in PACKAGES.items()
    for part in parts.split()
]


def place(module):
    return ORDER.index(".".join(module.split(".")[:2]))


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("folder", PACKAGES)
def test_no_part_imports_a_later_one(folder):
    package = CHECKOUT / folder
    modules = set(package.rglob("*.py")) - {package / "__init__.py"}
    backwards = [
        f"{module} imports {name}"
        for path in modules
        for module in [".".join(path.relative_to(package.parent).with_suffix("").parts)]
        for name in imported(path)
        if name.startswith("tardis_") and place(name) > place(module)
    ]
    assert modules and not backwards


def test_every_folder_of_tests_mirrors_one_of_the_source():
    sources = {folder.partition("/")[0]: CHECKOUT / folder for folder in PACKAGES}
    folders = {
        path.parent.relative_to(CHECKOUT / "tests")
        for path in CHECKOUT.glob("tests/*/**/test_*.py")
    }
    strays = [
        folder
        for folder in folders
        if folder.parts[0] not in ("docs", "released")
        and not sources[folder.parts[0]].joinpath(*folder.parts[1:]).is_dir()
    ]
    assert folders and not strays
