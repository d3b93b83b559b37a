"""Help pages on which a flag shows no value, and no option shows a Python type."""

from typing import Any

from typer.core import TyperCommand, TyperGroup


def _tidy(parameters: list[Any]) -> list[Any]:
    for each in parameters:
        if getattr(each, "is_flag", False):
            each.metavar = ""
        elif getattr(each, "multiple", False) and each.metavar is None:
            each.metavar = "<str>"
    return parameters


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _tidy(super().get_params(ctx))


class Commands(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _tidy(super().get_params(ctx))
