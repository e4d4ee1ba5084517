"""Every case, by name."""

from validation.calibration import broken, clustered, families, grouped, rotations, structures

CASES = {
    case.name: case
    for module in (families, structures, clustered, grouped, rotations, broken)
    for case in module.CASES
}
