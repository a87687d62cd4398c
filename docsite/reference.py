"""The reference: a page for each public name and each command, from the code itself."""

import inspect
from typing import Any

from typer.main import get_command

import kstarnn
from kstarnn import distributed, plot
from kstarnn._cli.app import app
from kstarnn._explanations.contributions import Contributions
from kstarnn._report.evaluation import Evaluation

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (kstarnn, plot, distributed)
    for name in module.__all__
}
# Users are handed these, and never import them.
RETURNED = {kind.__name__: kind for kind in (Contributions, Evaluation)}
COMMANDS = get_command(app).commands


def methods(kind: Any) -> dict[str, Any]:
    """A class's public methods, with the inherited ones."""
    if not inspect.isclass(kind) or issubclass(kind, Warning):
        return {}
    found = inspect.getmembers(kind, inspect.isfunction)
    return {name: method for name, method in found if not name.startswith("_")}


def is_ours(method: Any) -> bool:
    return inspect.unwrap(method).__module__.startswith("kstarnn")


def title(text: str) -> list[str]:
    return [text, "=" * len(text), ""]


def _constructor(kind: type) -> str:
    """Sphinx would show the arguments of `__new__`, which only looks for `n_neighbors`."""
    if not hasattr(kind, "fit"):
        return "()"
    _, *parameters = inspect.signature(kind.__init__).parameters.values()
    return str(inspect.Signature([one.replace(annotation=one.empty) for one in parameters]))


def _rank(name: str, method: Any) -> tuple[bool, bool, bool]:
    return name != "fit", not name.startswith(("predict", "transform")), not is_ours(method)


def object_page(heading: str, module: str, name: str, value: Any) -> str:
    lines = [*title(heading), f".. currentmodule:: {module}", ""]
    if inspect.isclass(value):
        lines += [f".. autoclass:: {name}{_constructor(value)}", ""]
    else:
        lines += [f".. autofunction:: {name}", ""]
    found = methods(value)
    for method in sorted(found, key=lambda name: _rank(name, found[name])):
        if method.endswith("_request"):  # Its text is a page long, and the same for each.
            lines += [f"   .. method:: {method}(**requests)", ""]
            lines += [f"      Ask scikit-learn to route arguments to `{method[4:-8]}`.", ""]
        else:
            lines += [f"   .. automethod:: {method}", ""]
    return "\n".join(lines)


def examples(command: Any) -> list[str]:
    return [line.strip() for line in command.epilog.splitlines() if line.startswith("  kstarnn")]


def command_page(name: str, command: Any) -> str:
    context = command.context_class(command, info_name=f"kstarnn {name}")
    usage = " ".join(["kstarnn", name, *command.collect_usage_pieces(context)])
    lines = [*title(f"kstarnn {name}"), ".. code-block:: text", "", f"   {usage}", ""]
    lines += [command.help.replace("\b\n", "").replace("*", r"\*"), ""]
    for parameter in command.params:
        flags, text = parameter.get_help_record(context)
        lines += [f"``{flags}``", f"   {text}", ""]
    lines += [".. rubric:: Examples", "", ".. code-block:: console", ""]
    return "\n".join([*lines, *(f"   {example}" for example in examples(command)), ""])


def reference_pages() -> dict[str, str]:
    """Return reStructuredText by the name of its page."""
    pages = {}
    for full, value in PUBLIC.items():
        module, _, name = full.rpartition(".")
        pages[full] = object_page(full.removeprefix("kstarnn."), module, name, value)
    for name, value in RETURNED.items():
        pages[name] = object_page(name, value.__module__, name, value)
    for name, command in COMMANDS.items():
        pages[f"kstarnn-{name}"] = command_page(name, command)
    return pages
