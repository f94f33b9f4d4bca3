"""Plain-text help, with commands and options listed under headings.

A heading is Typer's `rich_help_panel`, which Typer itself shows only in its slower, boxed help.
"""

from functools import partial
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup


def under(heading: str) -> partial[Any]:
    """A `typer.Option` that the help lists under `heading`."""
    return partial(typer.Option, rich_help_panel=heading)


variant = under("Variants of the published methods")


class Command(TyperCommand):
    """Lists the arguments, then each heading's options, then the options without a heading."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for each in self.get_params(ctx):
            heading = getattr(each, "rich_help_panel", None) or f"{each.param_type_name.title()}s"
            if row := each.get_help_record(ctx):
                sections.setdefault(heading, []).append(row)
        last = {variant.keywords["rich_help_panel"]: 1, "Options": 2}
        for heading in sorted(sections, key=lambda heading: last.get(heading, 0)):
            with formatter.section(heading):
                formatter.write_dl(sections[heading])


class Group(TyperGroup):
    """Lists each command with the whole first line of its docstring."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for name, each in self.commands.items():
            row = name.ljust(max(map(len, self.commands))), (each.help or "").partition("\n")[0]
            sections.setdefault(getattr(each, "rich_help_panel", "Commands"), []).append(row)
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)
