"""For the API page: true signatures and defaults, and links between docstrings."""

import inspect
import re

import griffe

from callbacktest import __all__ as PUBLIC_NAMES
from callbacktest import read_survey

# A name in single backticks, and the words that send the reader to it. Double backticks hold literal code.
NAME = re.compile(r"(?P<pointer>[Aa]s\s+(?:for|in)\s+)?(?<![`\[])`(?P<name>[\w.]+)`(?!`)")
# A parameter's type is shown as code, which cannot hold a link.
PARAMETER_LINE = re.compile(r"\w[\w, ]* : ")
OPTIONAL_CHOICES = re.compile(r"^(\w+ : )\{(.*)\}(, optional)$", re.MULTILINE)


class ImportedSignature(griffe.Extension):
    """`read_survey` gets its signature and its help on import, which reading the source cannot see."""

    def on_function_instance(self, *, func, **_):
        if func.name == read_survey.__name__ and func.docstring:
            func.docstring.value, func.overloads = read_survey.__doc__, None
            func.parameters = griffe.Parameters(
                *(
                    griffe.Parameter(
                        each.name,
                        kind=griffe.ParameterKind[each.kind.name.lower()],
                        default=None if each.default is each.empty else repr(each.default),
                    )
                    for each in inspect.signature(read_survey).parameters.values()
                )
            )


class OptionalChoices(griffe.Extension):
    """Griffe takes the first choice in braces for the default, which is wrong where the default is None."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = OPTIONAL_CHOICES.sub(r"\1one of \2\3", obj.docstring.value)


class CrossReferences(griffe.Extension):
    """Link each public name in a docstring to its entry, and each parameter that follows "as for" to its own."""

    def on_package(self, *, pkg, **_):
        if pkg.name != "callbacktest":
            return
        entries = _entries(pkg)
        for path, entry in entries.items():
            if entry.docstring:
                entry.docstring.value = _linked(path, entries)


def _entries(package):
    """What the page shows, by its path below the package. A shared method is shown under its first class only."""
    entries, shown = {}, set()
    for name in sorted(set(PUBLIC_NAMES) - {"__version__"}, key=lambda name: name != "CallbackDRM"):
        entries[name] = parent = _definition(package[name])
        for member_name, member in parent.all_members.items():
            is_public = member_name in parent.exports if parent.is_module and parent.exports else member.is_public
            if is_public and not member_name.startswith("_"):
                member = _definition(member)
                if member.docstring and member.path not in shown:
                    shown.add(member.path)
                    entries[f"{name}.{member_name}"] = member
    return entries


def _definition(entry):
    return entry.final_target if entry.is_alias else entry


def _linked(path, entries):
    entry, owner = entries[path], path.split(".")[0]
    parameters = [each.name for each in entry.parameters] if entry.is_function or entry.is_class else []
    linked_parameters = set()

    def link(match):
        name, pointer = match["name"], match["pointer"] or ""
        line_so_far = match.string[: match.start()].rpartition("\n")[2]
        if PARAMETER_LINE.match(line_so_far):
            return match[0]
        candidates = [f"{owner}.{name}", name, f"datasets.{name}", f"plots.{name}", f"exceptions.{name}"]
        if pointer or owner in ("CallbackELRTest", "BasisSelector"):
            candidates.append(f"CallbackDRM.{name}")
        target = next((each for each in candidates if each in entries), None)
        if pointer and name in parameters and not target:
            linked_parameters.add(name)
            return f'{pointer}<a href="#{path}-{name}">`{name}`</a>'
        if target in (None, path) or (name in parameters and not pointer):
            return match[0]
        return f"{pointer}[`{name}`][callbacktest.{target}]"

    prose, heading, examples = entry.docstring.value.partition("\nExamples\n")
    prose = NAME.sub(link, prose)
    # The theme gives parameters no anchors, so each that is linked to gets one before its description.
    for name in linked_parameters:
        prose = re.sub(rf"^{name}\b.*\n +", rf'\g<0><span id="{path}-{name}"></span>', prose, flags=re.MULTILINE)
    return prose + heading + examples
