"""Draws docs/pictures/ from the examples: python docs/make_pictures.py"""

import io
from pathlib import Path

from matplotlib import pyplot
from PIL import Image

import facsem

DOCS = Path(__file__).parent
FURTHER = {
    "moderation": {
        "conditional_effects": lambda fit: fit.plot_conditional_effects("before", "treated"),
        "johnson_neyman": lambda fit: fit.plot_johnson_neyman("treated", "before"),
    },
    "wellbeing": {"forest": facsem.Fit.plot_forest, "item_curves": facsem.Fit.plot_item_curves},
    "exploratory": {"loadings": facsem.Fit.plot_loadings},
    "counts": {"residuals": facsem.Fit.plot_residuals},
    "dsem": {"impulse_responses": facsem.Fit.plot_impulse_responses},
    "growth": {"trajectories": lambda fit: fit.plot_trajectories("read1:read5")},
}


def save(drawn, name):
    """With a palette, which makes the file a third of the size."""
    drawn.figure.savefig(buffer := io.BytesIO(), dpi=100)
    pyplot.close(drawn.figure)
    image = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(DOCS / "pictures" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    (DOCS / "pictures").mkdir(exist_ok=True)
    for script in sorted(DOCS.parent.glob("examples/*.imp")):
        if script.stem != "fcs":  # which has no paths
            fit = facsem.run(script, jobs=1, progress=False)
            save(fit.plot_diagram(), script.stem)
            for name, draw in FURTHER.get(script.stem, {}).items():
                save(draw(fit), name)
    data = DOCS.parent / "examples" / "data" / "regions.csv"
    model = "trust -> trust1:trust4"
    found = facsem.invariance(model, data, group="region", steps="approximate", seed=1, jobs=1)
    save(found.plot_differences(), "differences")
