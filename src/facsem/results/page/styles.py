"""Style sheets. The report's rules stay inside its own element, and take the host's colours."""

_RULES = {
    "": "line-height: 1.45; text-align: left; overflow-wrap: anywhere",
    "p": "margin: .25em 0",
    ".inner": "padding-left: 1.6em",
    ".typed": "font-family: ui-monospace, monospace; font-size: .92em; white-space: pre-wrap",
    ".item": "display: list-item; margin-left: 1.3em",
    ".wide": "overflow-x: auto; margin: .4em 0",
    "table": "border-collapse: collapse; color: inherit; font-variant-numeric: tabular-nums; "
    "margin: 0; table-layout: auto; overflow-wrap: normal",
    "table tr": "background: none",
    "th": "padding: .15em .7em; text-align: right; white-space: nowrap",
    "td": "padding: .15em .7em; text-align: right; white-space: nowrap",
    "thead th": "border-bottom: 1px solid #8889",
    ".name": "text-align: left",
    "td.name": "white-space: normal; min-width: 5em",
    ".group": "border-top: 1px solid #8883",
    ".verdict": "border-left: 4px solid #3a9a7a; background: #3a9a7a1c; padding: .4em .9em; "
    "margin: .5em 0",
    ".verdict.failed": "border-color: #d1491f; background: #d1491f1c",
    "summary": "cursor: pointer; font-weight: 600; display: list-item",
}
REPORT = "\n".join(f".facsem-report {selector} {{ {rule} }}" for selector, rule in _RULES.items())

PAGE = """
:root { color-scheme: light dark }
body { font: 15px system-ui, sans-serif; max-width: 58em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.6em; margin-bottom: .3em }
h2, h3 { font-size: 1.15em; margin: 1.7em 0 .4em; border-bottom: 1px solid #8885 }
h2.part { font-size: 1.4em; border-bottom-width: 3px }
nav { margin: .8em 0; font-size: .9em }
nav a { margin-right: .9em; display: inline-block }
figure { margin: 1.4em 0; break-inside: avoid }
figcaption { font-weight: 600; margin-bottom: .3em }
img { max-width: 100%; height: auto; background: white }
pre { background: #8881; padding: .7em 1em; white-space: pre-wrap }
@media print { nav { display: none } }
"""
