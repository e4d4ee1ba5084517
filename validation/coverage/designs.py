"""Every design, by name."""

from validation.coverage import clustered, latents, regressions

DESIGNS = {
    each.name: each for module in (regressions, latents, clustered) for each in module.DESIGNS
}
