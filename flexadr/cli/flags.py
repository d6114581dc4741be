"""Declaring a flag, and reading a list of numbers from one."""

from typing import Any

import typer

from flexadr.core.errors import InputError


def flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


def listed_numbers(name: str, text: str, example: str) -> list[float] | None:
    """None if the flag was left out."""
    try:
        return [float(each) for each in text.split(",")] if text else None
    except ValueError:
        raise InputError(f"{name} takes numbers between commas, as in {name}={example}") from None
