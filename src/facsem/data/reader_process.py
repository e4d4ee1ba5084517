"""A program that reads one file with a compiled library, and pickles it to standard output.

Those libraries can crash on a damaged file, and would take the user's interpreter with them. This
module imports nothing of facsem, so that it starts at once.
"""

import pickle
import sys


def _labelled(function: str, path: str) -> object:
    import pyreadstat

    read = getattr(pyreadstat, function)
    columns, meta = read(path, output_format="dict")
    ranges = {}
    if function == "read_sav":
        # They are told only to a reader that also keeps their codes in the data.
        _, declared = read(path, output_format="dict", metadataonly=True, user_missing=True)
        ranges = declared.missing_ranges
    return columns, meta.variable_value_labels, meta.column_names_to_labels, ranges


def _sheets(path: str) -> object:
    """Of each visible sheet, the rows that are not empty, by number."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with open(path, "rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    grids = {
        each.name: book.get_sheet_by_name(each.name)
        for each in book.sheets_metadata
        if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible
    }
    return {
        name: {
            number: cells
            for number, cells in enumerate(grid.to_python(), (grid.start or (0, 0))[0] + 1)
            if any(not isinstance(cell, str) or cell.strip() for cell in cells)
        }
        for name, grid in grids.items()
    }


if __name__ == "__main__":
    task, source = sys.argv[1:]
    pickle.dump(_sheets(source) if task == "sheets" else _labelled(task, source), sys.stdout.buffer)
