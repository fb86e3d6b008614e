"""Groups of options, which a command takes as one argument and its help shows under a heading."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any, ClassVar, dataclass_transform, get_args

from typer.core import TyperCommand


@dataclass_transform(kw_only_default=True)
class Group:
    """Each field of a subclass is an option, and its docstring is their heading.

    The fields are named as the function's arguments are, so that `**group` passes them on.
    """

    parameters: ClassVar[list[inspect.Parameter]]
    """The fields, as Typer reads them."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, kw_only=True, eq=False, repr=False)
        cls.parameters = _options_of(cls)

    def keys(self) -> Iterable[str]:
        return vars(self).keys()

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it: with a parameter for each option of each of its groups."""
    groups: dict[str, type[Group]] = {}
    parameters = []
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(group := parameter.annotation, type) and issubclass(group, Group):
            groups[name] = group
            parameters += group.parameters
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        gathered = {
            name: group(**{option.name: given.pop(option.name) for option in group.parameters})
            for name, group in groups.items()
        }
        command(**given, **gathered)

    vars(gathering)["__signature__"] = inspect.Signature(parameters)
    gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathering


def _options_of(group: type[Group]) -> list[inspect.Parameter]:
    options = []
    for field in inspect.signature(group).parameters.values():
        kind, option = get_args(field.annotation)
        option = copy.copy(option)
        option.rich_help_panel = (group.__doc__ or "").removesuffix(".")
        options.append(field.replace(annotation=Annotated[kind, option]))
    return options


class GroupedCommand(TyperCommand):
    """Help with a section for each group. Typer has them only through Rich, which is slow to import."""

    def sections(self, ctx: Any) -> dict[str, list[tuple[str, str]]]:
        """Under each heading, the options as they are written and their descriptions."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                if parameter.param_type_name == "argument":
                    heading, record = "Input", (str(parameter.metavar), record[1])
                else:
                    heading = getattr(parameter, "rich_help_panel", None) or "Options"
                sections.setdefault(heading, []).append(record)
        return sections

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for heading, records in self.sections(ctx).items():
            with formatter.section(heading):
                formatter.write_dl(records)
