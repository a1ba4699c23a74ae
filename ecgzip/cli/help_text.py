"""What --help prints: three examples first, and then the options by their purpose."""

import textwrap
from collections.abc import Sequence
from typing import Any

import click

from ecgzip.algorithms.table import ALGORITHMS

WIDTH = 100

Examples = Sequence[tuple[str, str]]  # a command's words after `ecgzip`, and what it does

# A flag that is named nowhere is among a command's own, which come first.
_SECTIONS = {
    "Targets, which make it lossy; each is a promise": "max_error rms prd ratio",
    "Part of a record": "channels start stop annotations metadata",
    "Tables and raw samples": "exact fs n_channels gain units time_column time_unit skip_rows decimal",
    "Many records": "resume jobs scheduler",
    "For specialists": "effort block bandpass keep_lossless algorithm algorithms paper vertices",
    "General": "force quiet as_json as_csv version help",
}
_FEW_OPTIONS = 3  # need no headings


class CommandWithExamples(click.Command):
    def __init__(self, *given: Any, examples: Examples, **named: Any) -> None:
        super().__init__(*given, **named)
        self.examples = examples

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self.format_usage(ctx, formatter)
        with formatter.section("Examples"):
            width = max(len(words) for words, _ in self.examples)
            for words, purpose in self.examples:
                formatter.write(f"  ecgzip {words:{width}}  # {purpose}\n")
        self.format_help_text(ctx, formatter)
        if isinstance(self, click.Group):
            self.format_commands(ctx, formatter)
        self._format_sections(ctx, formatter)
        self.format_epilog(ctx, formatter)

    def _format_sections(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {
            parameter.name: row
            for parameter in self.get_params(ctx)
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx))
        }
        titles = _SECTIONS.items() if len(rows) > _FEW_OPTIONS else ()
        sections = {title: [rows.pop(name) for name in names.split() if name in rows] for title, names in titles}
        for title, section_rows in {"Options": list(rows.values()), **sections}.items():
            if section_rows:
                with formatter.section(title):
                    formatter.write_dl(section_rows, col_max=22)


def algorithm_list() -> str:
    lines = ["Give one as -a NAME or -a NAME:KEY=VALUE,... Without -a it is lossless, or with a target beat."]
    for title, baseline in (("Algorithms:", False), ("Baselines that the papers ran, for comparison only:", True)):
        lines += ["", title]
        for row in (row for row in ALGORITHMS.values() if row.baseline == baseline):
            takes = ", ".join([*(f"--{target}" for target in row.targets), *row.own_keys])
            text = f"{row.name:10}{row.summary}" + f" [{takes}]" * bool(takes)
            lines += textwrap.wrap(text, WIDTH, initial_indent="  ", subsequent_indent=" " * 12, break_on_hyphens=False)
    return "\n".join([*lines, "", "Vertex algorithms also take time-bits, amplitude-bits and pack=fixed|entropy."])
