"""The tables [functions.NAME]: functions with options, which every expression can call."""

import hashlib
import unicodedata
from functools import partial

from ..errors import InputError
from ..expressions.syntax import checked_name
from .stages import ComponentBuilder
from .tables import Table


def define_functions(root: Table, builder: ComponentBuilder) -> list[str]:
    """Build them all, used or not. Returns a digest of each file that they read."""
    library, tables, fields = (
        builder.parameters.library,
        root.table("functions"),
        root.table("fields"),
    )
    tests = (str(fields.table(name).values.get("test", "v")) for name in fields.values)
    variables = (*builder.parameters.trees, *root.table("data").values, *fields.values, *tests)
    variables += (*root.table("history").values, builder.parameters.swept or "")
    library.variables = {unicodedata.normalize("NFKC", name) for name in variables}
    for key in tables.values:
        with tables.at(key):
            if (name := checked_name(key)) in {*library.variables, *library.defined}:
                raise InputError("this name belongs to a parameter, a field, data or a function")
        library.defined[name] = partial(builder.build, "function", tables.component(key))
    earlier = len(builder.inputs)
    for name in library.defined:
        library.find(name, {})
    files = sorted(path for path in builder.inputs[earlier:] if path.is_file())
    return [hashlib.sha256(path.read_bytes()).hexdigest() for path in files]
