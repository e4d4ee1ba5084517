"""Every design, by name."""

from validation.coverage import clustered, families, groups, latents, regressions, structures

DESIGNS = {
    each.name: each
    for module in (regressions, families, latents, clustered, groups, structures)
    for each in module.DESIGNS
}
