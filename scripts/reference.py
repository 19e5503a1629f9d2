"""Build the API reference from the docstrings, with pdoc: `python scripts/reference.py FOLDER`."""

import inspect
import sys
import types
import typing
from pathlib import Path

import jaxtyping
import pdoc.doc
import pdoc.render
import public

import natality
from natality.analyses.result import Result

PARTS = types.ModuleType(
    "parts",
    """What results are made of. You meet these as their fields, and need not import them.

    `Result` holds what all results share.
    """,
)
PARTS.__all__ = [kind.__name__ for kind in public.parts()]
vars(PARTS).update({kind.__name__: kind for kind in public.parts()})
SCALARS = ("float", "int", "bool", "number")
PAGES = [*public.MODULES, PARTS]
ADDRESSES = {
    getattr(module, name): f"{module.__name__}.{name}"
    for module in reversed(PAGES)
    for name in module.__all__
}


def plain(hint, *_, **__):
    """An annotation with arrays by their axes, and our classes by the page that shows them.

    Python's own would spell out each of the six types that can stand for one array.
    """
    origin, inner = typing.get_origin(hint), typing.get_args(hint)
    if isinstance(hint, list):
        return f"[{', '.join(map(plain, hint))}]"
    if origin in (typing.Union, types.UnionType):
        options = dict.fromkeys(map(plain, inner))
        has_array = any(option.startswith(("Float[", "Int[", "Bool[")) for option in options)
        return " | ".join(option for option in options if not (has_array and option in SCALARS))
    if origin:
        return f"{plain(origin)}[{', '.join(map(plain, inner))}]"
    if inspect.isclass(hint) and issubclass(hint, jaxtyping.AbstractArray):
        return f"{hint.dtype.__name__}[{', '.join(hint.dim_str.split()) or '()'}]"
    if hint is types.NoneType or hint is ...:
        return "..." if hint is ... else "None"
    if isinstance(hint, str):
        return repr(hint)
    return ADDRESSES.get(hint) or getattr(hint, "__name__", repr(hint))


def is_shown(kind, member):
    """A class shows what it inherits from ours, and its constructor if users have need of one."""
    if member.name == "__init__":
        is_made = public.fields(kind) and not issubclass(kind, Result)
        return is_made and kind in public.exported()
    return member.taken_from[0].startswith("natality.") and public.is_shown(kind, member.name)


def build(folder):
    # pdoc looks only among a module's own names, so those that load on first use are put there.
    for module in public.MODULES:
        vars(module).update({name: getattr(module, name) for name in module.__all__})
    inspect.formatannotation = pdoc.doc.formatannotation = plain
    pdoc.render.configure(
        docformat="google", show_source=False, footer_text=f"natality {natality.__version__}"
    )
    pages = {module.__name__: pdoc.doc.Module(module) for module in PAGES}
    pages["natality"].submodules = [pages[module.__name__] for module in public.MODULES[1:]]
    for page in pages.values():
        page.members = {entry.name: entry for entry in [*page.functions, *page.classes]}
        for entry in page.classes:
            shown = (member for member in entry.members.values() if is_shown(entry.obj, member))
            entry.own_members = list(shown)
    files = {
        f"{name.replace('.', '/')}.html": pdoc.render.html_module(page, pages)
        for name, page in pages.items()
    }
    files |= {
        "index.html": pdoc.render.html_index(pages),
        "search.js": pdoc.render.search_index(pages),
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")
    print(f"Open {folder / 'natality.html'}")


if __name__ == "__main__":
    build(Path(sys.argv[1]))
