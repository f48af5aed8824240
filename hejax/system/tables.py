"""Rows of a name and a text, for the terminal and for notebooks."""

import html

Rows = list[tuple[str, str]]


def as_text(rows: Rows) -> str:
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:<{width}}  {text}" for name, text in rows)


def as_html(title: str, rows: Rows) -> str:
    left = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(text)}</td></tr>"
        for name, text in rows
    )
    return f"<table><caption {left}>hejax.{title}</caption>{body}</table>"
