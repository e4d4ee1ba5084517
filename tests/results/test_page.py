"""The report as a page and in a notebook."""

import base64
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from helpers import quick, row, survey
from matplotlib import pyplot

import facsem
from facsem import FacsemError

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
LABEL, COMMENT = "<i>low</i> & 'é'", "# </pre><script>document.title = 'changed'</script>"
SCRIPT = f"""{COMMENT}
DATA: data.csv; NOMINAL: g; FIXED: x w g;
MODEL: y ~ x w x*w g;
SEED: 7; CHAINS: 2; BURN: 20; ITERATIONS: 120;
"""


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.pieces = [], []
        self.feed(source)
        self.text = "|".join(self.pieces)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.pieces += [data.strip()] * bool(data.strip())

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("page"), survey(80)
    data.assign(g=data.g.map({1: "1st", 2: LABEL, 3: "z"})).to_csv(folder / "data.csv", index=False)
    (folder / "a&lt;b.imp").write_text(SCRIPT, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def fit(folder):
    with pytest.warns(facsem.FacsemWarning, match="not converged"):
        return facsem.run(folder / "a&lt;b.imp", jobs=1, progress=False)


@pytest.fixture(scope="module")
def source(fit, folder):
    return fit.to_html(folder / "page.html")


def test_a_page_has_the_verdict_the_estimates_and_the_fit(fit, source, folder):
    assert (folder / "page.html").read_text(encoding="utf-8") == source
    text, slope = Page(source).text, row(fit, "y", term="x")
    assert text.index("NOT converged") < text.index("Run more iterations") < text.index("80 rows")
    assert "y ~ 1 x w x*w" in text
    assert f"|x|{slope['median']:.3f}|{slope.sd:.3f}|{slope.lower:.3f}|{slope.upper:.3f}|" in text
    assert f"|LOO|{fit.information_criteria().value['loo']:.1f}|" in text


def test_a_page_holds_its_pictures_and_needs_no_other_file(source):
    page = Page(source)
    assert [each["alt"] for each in page.all("img")] == [
        "Path diagram",
        "Estimates and their intervals",
        "Conditional effects: y on x, by w",
        "Johnson-Neyman regions: y on x, by w",
        "Residuals",
    ]
    assert all(base64.b64decode(x["src"].split(",")[1])[1:4] == b"PNG" for x in page.all("img"))
    targets = {own[key] for _, own in page.tags for key in ("src", "href") if key in own}
    sections = {f"#{each['id']}" for each in page.all("section")}
    assert {each for each in targets if not each.startswith("data:")} == sections
    assert pyplot.get_fignums() == []


def test_a_pages_script_reproduces_the_fit(fit, source, folder):
    page = Page(source)
    assert f"facsem {facsem.__version__}, Python" in page.text
    assert "seed=7, chains=2, burn=20, iterations=120" in page.text
    (script := folder / "again.imp").write_text(page.pieces[-1], encoding="utf-8")
    assert facsem.run(script, progress=False).summary().equals(fit.summary())


def test_users_text_stays_text(fit, source):
    whole, compact = Page(source), Page(fit._repr_html_())
    assert COMMENT in whole.text
    assert "facsem report: a&lt;b.imp" in whole.pieces
    for page in (whole, compact):
        assert f"g.{LABEL}" in page.pieces
        assert page.all("i") == page.all("script") == []


def test_a_notebook_shows_the_estimates_and_folds_the_rest(fit):
    source = fit._repr_html_()
    assert re.findall("<details open><summary>(.*?)<", source) == ["Estimates"]
    assert {"Priors", "Data", f"{row(fit, 'y', term='x')['median']:.3f}"} <= {*Page(source).pieces}
    rules = re.search("<style>(.*?)</style>", source, re.DOTALL)[1].splitlines()
    assert all(each.startswith(".facsem-report") for each in rules)


def test_each_group_has_its_own_part():
    fit = quick("m ~ x; y ~ m;", bygroup="d", fixed="x")
    page = Page(fit.to_html())
    for label, own in fit.groups.items():
        part = page.text.split(f"|Where d is {label}|")[1]
        assert part.split("|RMSEA|")[1].startswith(f"{own.fit_indices().estimate['rmsea']:.3f}")
    assert len({each["id"] for each in page.all("section")}) == len(page.all("section"))


def test_slow_measures_of_fit_wait_to_be_asked_for():
    text = Page(quick("o ~ x; d ~ x; o ~~ d;", ordinal="o d").to_html()).text
    assert "add 'OPTIONS: fit;' to the script" in text
    assert "|LOO|" not in text


def test_a_fit_that_only_imputes_has_a_page():
    page = Page(quick("FCS: x y", survey(missing=0.1), imputations=2).to_html())
    assert {"Data", "Reproduction"} <= {*page.pieces}
    assert "Model fit" not in page.pieces


@pytest.mark.parametrize(
    ("name", "message"), [("data.csv", "it is an input"), (".", "it is a folder")]
)
def test_a_page_replaces_no_input(fit, folder, name, message):
    before = (folder / "data.csv").read_bytes()
    with pytest.raises(FacsemError, match=message):
        fit.to_html(folder / name)
    assert (folder / "data.csv").read_bytes() == before


@pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
def test_chromium_shows_the_page(source, folder):
    """The page allows no script, so one in a frame around it reports what was laid out."""
    (frame := folder / "frame.html").write_text(
        """<iframe src="page.html" width="420" onload="const page = this.contentDocument;
        document.body.textContent = [page.title, page.scripts.length,
          [...page.images].filter(each => each.naturalWidth > 0).length,
          page.documentElement.scrollWidth <= page.documentElement.clientWidth,
          getComputedStyle(page.querySelector('.failed')).borderLeftWidth,
          page.body.innerText].join('|')"></iframe>"""
    )
    flags = "--headless --no-sandbox --disable-background-networking --allow-file-access-from-files"
    command = [BROWSER, *flags.split(), f"--user-data-dir={folder / 'profile'}", "--dump-dom"]
    command.append("--host-resolver-rules=MAP * ~NOTFOUND")
    done = subprocess.run([*command, frame.as_uri()], capture_output=True, check=True, timeout=120)
    text = Page(done.stdout.decode()).text
    assert text.startswith("facsem report: a&lt;b.imp|0|5|true|4px|")
    assert COMMENT in text
    assert LABEL in text
