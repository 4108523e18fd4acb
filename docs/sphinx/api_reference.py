"""Write a page in docs/api/ for each public name, and an index that groups them."""

import inspect
import shutil
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from sphinx.application import Sphinx

import torchsphere

# A top-level name is listed by the subpackage that defines it, or else under "Utilities".
SECTIONS = {
    "models": "Models",
    "nn": "Models",
    "training": "Training",
    "distributions": "Distributions",
    "transforms": "Transforms",
    "parametric": "Fitting and testing",
    "data": "Files",
    "saving": "Files",
}
INTRODUCTION = """\
The examples assume `import torch` and `import torchsphere as ts`. A point is a unit vector in
the last dimension of a tensor, and `dim` is its length, so the ordinary sphere has `dim` 3. In a
shape, `...` stands for batch dimensions, which broadcast. Densities are per unit of surface area.
"""


def signature_of_a_layer(app: Any, what: str, name: str, value: Any, *rest: Any) -> Any:
    """Autodoc would show that of `Layer.__new__`, which takes any arguments."""
    if not (inspect.isclass(value) and issubclass(value, torchsphere.nn.Layer)):
        return None
    _, *parameters = inspect.signature(value.__init__).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters])), None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", signature_of_a_layer)
    app.connect("builder-inited", _write_pages)
    app.connect("autodoc-process-bases", _show_public_base)


def _public_objects(module: ModuleType, prefix: str) -> Iterator[tuple[str, Any]]:
    for name in sorted(module.__all__):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from _public_objects(value, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", value


PUBLIC = dict(_public_objects(torchsphere, "torchsphere"))
PUBLIC_CLASSES = {value: name for name, value in PUBLIC.items() if inspect.isclass(value)}


def _write_pages(app: Sphinx) -> None:
    folder = app.srcdir / "api"
    # Otherwise the page of a removed name would stay behind.
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    sections: dict[str, list[str]] = {title: [] for title in [*SECTIONS.values(), "Utilities"]}
    for name, value in PUBLIC.items():
        (folder / f"{name}.rst").write_text(_object_page(name, value), "utf-8")
        sections.setdefault(_section(name, value), []).append(name)
    index = _heading("API reference", "=") + f".. module:: torchsphere\n\n{INTRODUCTION}"
    for title, names in sections.items():
        if names:
            index += (
                f"\n{_heading(title, '-')}.. autosummary::\n   :toctree:\n   :nosignatures:\n\n"
            )
            index += "".join(f"   {name.removeprefix('torchsphere.')}\n" for name in names)
    (folder / "index.rst").write_text(index, "utf-8")


def _section(name: str, value: Any) -> str:
    module = name.rpartition(".")[0]
    if module != "torchsphere":
        return module.replace("torchsphere", "ts", 1)
    package = getattr(value, "__module__", "").removeprefix("torchsphere.").partition(".")[0]
    return SECTIONS.get(package, "Utilities")


def _object_page(name: str, value: Any) -> str:
    module, _, own_name = name.rpartition(".")
    page = _heading(name.removeprefix("torchsphere."), "=") + f".. currentmodule:: {module}\n\n"
    if not inspect.isclass(value):
        return page + f".. auto{'function' if callable(value) else 'data'}:: {own_name}\n"
    # A private base class has no page, so its members are shown on those of its subclasses.
    elsewhere = ", ".join(base.__name__ for base in _bases_documented_elsewhere(value))
    options = [":members:", ":show-inheritance:", f":inherited-members: {elsewhere}"]
    return page + f".. autoclass:: {own_name}\n" + "".join(f"   {line}\n" for line in options)


def _bases_documented_elsewhere(cls: type) -> list[type]:
    return [
        base
        for base in cls.__mro__[1:]
        if base in PUBLIC_CLASSES or not base.__module__.startswith("torchsphere.")
    ]


def _show_public_base(app: Sphinx, name: str, cls: type, options: Any, bases: list[Any]) -> None:
    base = _bases_documented_elsewhere(cls)[0]
    bases[:] = [f":class:`~{PUBLIC_CLASSES[base]}`" if base in PUBLIC_CLASSES else base]


def _heading(title: str, underline: str) -> str:
    return f"{title}\n{underline * len(title)}\n\n"
