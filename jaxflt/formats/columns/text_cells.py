"""Splits a line of text into cells."""

import csv


def split(line: str, separator: str | None) -> list[str]:
    line = line.strip("{} ").removesuffix("},").removesuffix("\\\\")  # Mathematica lists and LaTeX rows
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().strip("'") for cell in cells]


def trimmed(row: list[str]) -> list[str]:
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]
