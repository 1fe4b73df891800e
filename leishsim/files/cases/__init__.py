"""Tables of cases, as health offices have them.

A file holds `sheets`, and a sheet `tables` or a `line_list`. Each column of a table has one of the
`roles`, and each row and column a heading that says what it counts. One of the `measures` is
chosen, its totals are set aside and checked, and the remaining cells are added up by place and
period. The tables are then joined into one `result`.
"""

from leishsim.files.cases.reader import case_columns, read_cases
from leishsim.files.cases.result import Cases

__all__ = ["Cases", "case_columns", "read_cases"]
