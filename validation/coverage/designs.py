"""Every design, by name."""

from validation.coverage import clustered, groups, latents, regressions, structures

DESIGNS = {
    each.name: each
    for module in (regressions, latents, clustered, groups, structures)
    for each in module.DESIGNS
}
