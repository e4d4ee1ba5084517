"""A program that reads one file with pyreadstat, and pickles it to standard output.

The library's C code can crash on a damaged file, and would take the user's session with it. This
module imports nothing of facsem, so that it starts at once.
"""

import pickle
import sys


def main(function: str, path: str) -> None:
    import pyreadstat

    read = getattr(pyreadstat, function)
    columns, meta = read(path, output_format="dict")
    ranges = {}
    if function == "read_sav":
        # They are told only to a reader that also keeps their codes in the data.
        _, declared = read(path, output_format="dict", metadataonly=True, user_missing=True)
        ranges = declared.missing_ranges
    contents = columns, meta.variable_value_labels, meta.column_names_to_labels, ranges
    pickle.dump(contents, sys.stdout.buffer)


if __name__ == "__main__":
    main(*sys.argv[1:])
