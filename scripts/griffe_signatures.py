"""For the API page: `read_survey` gets its signature and its help on import, which reading the source cannot see."""

import inspect

import griffe

from callbacktest import read_survey


class ImportedSignature(griffe.Extension):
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
