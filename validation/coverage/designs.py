"""Every design, by name."""

from validation.coverage import clustered, groups, latents, regressions

DESIGNS = {
    each.name: each
    for module in (regressions, latents, clustered, groups)
    for each in module.DESIGNS
}
