"""A page's resolved doctree as the plain Markdown that any notebook viewer renders.

By now Sphinx has computed the numbers and resolved the citations and references, so nothing here
knows MyST. A method is named after the class of node that it writes. A node without one is written
as its children, so a new directive loses its looks but not its words.
"""

import base64
import html
import mimetypes
import posixpath
import re
from collections.abc import Iterable
from pathlib import Path
from textwrap import indent

from docutils import nodes
from sphinx.environment import BuildEnvironment


def escape(text: str) -> str:
    """Text that Markdown and MathJax will leave as it is."""
    text = re.sub(r"[\\`*_\[\]<~]", r"\\\g<0>", text.replace("\n", " "))
    # MathJax pairs no signs across tags.
    return text.replace("$", "<span>\\$</span>")


def quote(text: str) -> str:
    return "\n".join(f"> {line}".rstrip() for line in text.splitlines())


def one_line(latex: str) -> str:
    """Jupyter reads formulas before Markdown, so a second line would keep its ``>``."""
    return " ".join(re.sub(r"(?<!\\)%.*", "", latex).split())


def is_folded(node: nodes.Node) -> bool:
    return isinstance(node, nodes.Element) and "dropdown" in node["classes"]


class Markdown:
    """Writes the nodes of one page."""

    def __init__(self, env: BuildEnvironment, page: str) -> None:
        self.env, self.page = env, page

    def write(self, node: nodes.Node) -> str:
        if isinstance(node, nodes.Text):
            return escape(node.astext())
        methods = (
            getattr(self, f"_{kind.__name__}", None) for kind in type(node).mro()
        )
        return next(filter(None, methods))(node)

    def inline(self, node: nodes.Element) -> str:
        return "".join(map(self.write, node.children))

    def blocks(self, children: Iterable[nodes.Node]) -> str:
        return "\n\n".join(filter(None, map(self.write, children)))

    def anchors(self, node: nodes.Element) -> str:
        return "".join(f'<a id="{name}"></a>' for name in node["ids"])

    def number(self, node: nodes.Element) -> tuple[str, str]:
        """The kind and number that the site gives a figure, equation or exercise, if any."""
        for kind, numbers in self.env.toc_fignumbers.get(self.page, {}).items():
            if node["ids"] and node["ids"][0] in numbers:
                return kind, ".".join(map(str, numbers[node["ids"][0]]))
        return "", ""

    def label(self, node: nodes.Element) -> str:
        """Such as "Figure 5.2"."""
        kind, number = self.number(node)
        return self.env.config.numfig_format[kind] % number if kind else ""

    def title(self, node: nodes.Element) -> str:
        """The title of a section or a box, with its number and without links."""
        if not isinstance(node[0], nodes.title):
            return node.tagname.capitalize()
        title = node[0].deepcopy()
        for link in list(title.findall(nodes.reference)):
            link.replace_self(nodes.inline("", "", *link.children))
        return " ".join(f"{self.label(node)} {self.inline(title)}".split())

    def body(self, node: nodes.Element) -> list[nodes.Node]:
        return [child for child in node if not isinstance(child, nodes.title)]

    def caption(self, node: nodes.Element) -> str:
        """The label and caption of a figure or table."""
        kinds = nodes.caption, nodes.title, nodes.legend
        words = self.blocks(child for child in node if isinstance(child, kinds))
        label = self.label(node)
        return self.anchors(node) + (f"**{label}.** {words}" if label else words)

    def _Element(self, node: nodes.Element) -> str:
        if isinstance(node, nodes.TextElement | nodes.Inline):
            return self.anchors(node) + self.inline(node)
        return (
            self.anchors(node) + ("\n\n" if node["ids"] else "") + self.blocks(node)
        )

    def _Invisible(self, node: nodes.Element) -> str:
        return ""

    _system_message = _toctree = _label = _Invisible

    # Within a line

    def _emphasis(self, node: nodes.Element) -> str:
        text = self.inline(node)
        # Stars mean emphasis only beside a letter, and not beside other stars.
        plain = (
            type(node) is nodes.emphasis
            and text[:1].isalnum()
            and text[-1:].isalnum()
        )
        return f"*{text}*" if plain else f"<em>{text}</em>"

    def _strong(self, node: nodes.Element) -> str:
        return f"**{self.inline(node)}**"

    def _subscript(self, node: nodes.Element) -> str:
        return f"<sub>{self.inline(node)}</sub>"

    def _superscript(self, node: nodes.Element) -> str:
        return f"<sup>{self.inline(node)}</sup>"

    def _literal(self, node: nodes.Element) -> str:
        code = node.astext().replace("\n", " ")
        return f"`` {code} ``" if "`" in code else f"`{code}`"

    def _math(self, node: nodes.Element) -> str:
        return f"${one_line(node.astext())}$"

    def _raw(self, node: nodes.Element) -> str:
        # Markdown cells run no scripts, and the theme adds some to every page.
        usable = "html" in node["format"].split() and "<script" not in node.astext()
        return node.astext() if usable else ""

    def _reference(self, node: nodes.Element) -> str:
        address = node.get("refuri", "") + (
            f"#{node['refid']}" if "refid" in node else ""
        )
        path, mark, anchor = address.partition("#")
        if path and not re.match(r"\w+:", path):
            folder, path = posixpath.dirname(self.page), path.removesuffix(".html")
            if posixpath.normpath(f"{folder}/{path}") not in self.env.found_docs:
                return self.inline(node)
            path += ".ipynb"
        address = f"{path}{mark}{anchor}".replace("(", "%28").replace(")", "%29")
        tip = re.sub(r'["$\\]', "", node.get("reftitle", ""))
        tip = f' "{tip}"' if tip else ""
        return f"{self.anchors(node)}[{self.inline(node)}]({address or '#'}{tip})"

    def _download_reference(self, node: nodes.Element) -> str:
        return f"[{self.inline(node)}]({node['reftarget']})"

    def _footnote_reference(self, node: nodes.Element) -> str:
        return f"<sup>{self._reference(node)}</sup>"

    def _image(self, node: nodes.Element) -> str:
        address = node["uri"]
        if (file := Path(self.env.srcdir, address)).is_file():
            content = base64.b64encode(file.read_bytes()).decode()
            address = f"data:{mimetypes.guess_type(file)[0]};base64,{content}"
        return f"![{escape(node.get('alt', ''))}]({address})"

    # Blocks

    def _paragraph(self, node: nodes.Element) -> str:
        # A computed number at the start must not begin a list.
        text = re.sub(r"^(\d+(?=[.)] )|(?=[-+] |[#>]))", r"\1\\", self.inline(node))
        return self.anchors(node) + text

    def _rubric(self, node: nodes.Element) -> str:
        return self.anchors(node) + self._strong(node)

    _term = _field_name = _rubric

    def _transition(self, node: nodes.Element) -> str:
        return "---"

    def _math_block(self, node: nodes.Element) -> str:
        latex = one_line(node.astext())
        if number := self.number(node)[1] or node.get("number"):
            tag = rf" \tag{{{number}}}"
            end = latex.rfind(r"\end") if node.get("nowrap") else len(latex)
            latex = latex[:end] + tag + latex[end:]
        return f"{self.anchors(node)}$${latex}$$"

    def _literal_block(self, node: nodes.Element) -> str:
        code = node.astext().rstrip("\n")
        fence = "````" if "```" in code else "```"
        language = node.get("language", "").replace("default", "")
        block = f"{fence}{language}\n{code}\n{fence}"
        return f"{self.anchors(node)}\n\n{block}".lstrip()

    _doctest_block = _literal_block

    def _block_quote(self, node: nodes.Element) -> str:
        return quote(self.blocks(node))

    def _Admonition(self, node: nodes.Element) -> str:
        title, body = self.title(node), self.blocks(self.body(node))
        if not is_folded(node):
            return quote(f"{self.anchors(node)}**{title}**\n\n{body}")
        # A summary is HTML, where Markdown's escapes would show.
        title = html.escape(re.sub(r"\\([_*\[\]<~])", r"\1", title), quote=False)
        summary = f"<summary>{self.anchors(node)}<b>{title}</b></summary>"
        # The empty paragraph leaves a gap below, which a closed box lacks.
        return f"<details>\n{summary}\n\n{quote(body)}\n\n</details><p></p>"

    def _items(self, node: nodes.Element, markers: Iterable[str]) -> str:
        items = [
            marker + indent(self.blocks(item), " " * len(marker)).lstrip()
            for marker, item in zip(markers, node, strict=True)
        ]
        return ("\n\n" if any("\n" in item for item in items) else "\n").join(items)

    def _bullet_list(self, node: nodes.Element) -> str:
        return self._items(node, ["- "] * len(node))

    def _enumerated_list(self, node: nodes.Element) -> str:
        start = int(node.get("start", 1))
        return self._items(node, (f"{start + i}. " for i in range(len(node))))

    def _definition(self, node: nodes.Element) -> str:
        return quote(self.blocks(node))

    def _footnote(self, node: nodes.Element) -> str:
        return (
            f"{self.anchors(node)}<sup>{node[0].astext()}</sup> {self.blocks(node)}"
        )

    def _citation(self, node: nodes.Element) -> str:
        return self.anchors(node) + self.blocks(node)

    def _figure(self, node: nodes.Element) -> str:
        kinds = nodes.caption, nodes.legend
        picture = self.blocks(
            child for child in node if not isinstance(child, kinds)
        )
        return f"{picture}\n\n{self.caption(node)}".strip()

    def _table(self, node: nodes.Element) -> str:
        rows = [list(map(self._entry, row)) for row in node.findall(nodes.row)]
        if node.next_node(nodes.thead) is None:
            rows.insert(0, [""] * len(rows[0]))
        rows.insert(1, [":--"] * len(rows[0]))
        table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        return f"{self.caption(node)}\n\n{table}".strip()

    def _entry(self, node: nodes.Element) -> str:
        # A bar would end the cell, and an escaped bar in a formula is a double one.
        node = node.deepcopy()
        for formula in list(node.findall(nodes.math)):
            latex = (
                formula.astext().replace(r"\|", r"\Vert ").replace("|", r"\vert ")
            )
            formula[:] = [nodes.Text(latex)]
        return (
            self.blocks(node)
            .replace("|", r"\|")
            .replace("\n\n", "<br>")
            .replace("\n", " ")
        )

    def _desc_signature(self, node: nodes.Element) -> str:
        code = node.deepcopy()
        for link in list(code.findall(nodes.reference)):
            if link.astext() == "[source]":  # that page is on the site alone
                link.parent.remove(link)
        return self.anchors(node) + f"**{self._literal(code)}**"

    _desc = _Element  # not the admonition that it inherits from
    _desc_content = _definition
