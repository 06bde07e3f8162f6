"""The one reader and the one writer of users' tables."""

from cokrige.tables.atomic import replace_file
from cokrige.tables.columns import (
    categories,
    censored_numbers,
    find_column,
    has_column,
    name_rows,
    numbers,
)
from cokrige.tables.covariates import add_covariates, look_up
from cokrige.tables.locating import Located, locate
from cokrige.tables.points import plain_frame
from cokrige.tables.reading import read_table
from cokrige.tables.writing import check_writable, write_table

__all__ = [
    "Located",
    "add_covariates",
    "categories",
    "censored_numbers",
    "check_writable",
    "find_column",
    "has_column",
    "locate",
    "look_up",
    "name_rows",
    "numbers",
    "plain_frame",
    "read_table",
    "replace_file",
    "write_table",
]
