"""Every case, by name."""

from validation.calibration import broken, clustered, families, grouped, structures

CASES = {
    case.name: case
    for module in (families, structures, clustered, grouped, broken)
    for case in module.CASES
}
