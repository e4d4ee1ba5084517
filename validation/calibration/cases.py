"""Every case, by name."""

from validation.calibration import broken, clustered, families, structures

CASES = {
    case.name: case for module in (families, structures, clustered, broken) for case in module.CASES
}
