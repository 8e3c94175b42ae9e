"""One page as a reader's notebook: prose from its doctree, and the cells that the build ran."""

from copy import deepcopy

from docutils import nodes
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from plain_markdown import Markdown, escape, is_folded
from sphinx_exercise.nodes import is_exercise_node, is_solution_node

KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
FOLDED = "# Folded code: click to read it."


def is_cell(node: nodes.Node) -> bool:
    return (
        isinstance(node, nodes.container) and node.get("nb_element") == "cell_code"
    )


def folded_code(source: str) -> NotebookNode:
    """A cell of which JupyterLab and Colab show only the first line, so that is a comment."""
    if not source.startswith("#"):
        source = f"{FOLDED}\n{source}"
    metadata = {"jupyter": {"source_hidden": True}, "cellView": "form"}
    return new_code_cell(source, metadata=metadata)


def convert(
    doctree: nodes.document,
    markdown: Markdown,
    executed: NotebookNode,
    preface: list[NotebookNode],
    note: str,
) -> NotebookNode:
    """The reader's notebook.

    If it has code to run, ``preface`` comes first, and ``note`` ends the opening text.
    """
    cells = _Page(doctree, markdown, executed).cells
    if doctree.next_node(is_cell):
        cells[0].source = f"{cells[0].source}\n\n{note}".rstrip()
        cells = preface + cells
    code = (cell for cell in cells if cell.cell_type == "code" and cell.source)
    for count, cell in enumerate(code, 1):
        cell.execution_count = count
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
    collapsed = []
    for position, cell in enumerate(cells):
        cell.id = f"cell-{position}"  # not random, so an unchanged page gives the same file
        if cell.metadata.get("jp-MarkdownHeadingCollapsed"):
            cell.metadata["id"] = cell.id
            collapsed.append(cell.id)
    metadata = {
        "kernelspec": KERNEL,
        "language_info": executed.metadata.get("language_info", {"name": "python"}),
        "colab": {"collapsed_sections": collapsed},
    }
    return new_notebook(cells=cells, metadata=metadata)


class _Page:
    """Walks a doctree, and collects its ``cells``.

    Solutions go to the end. Shift+Enter steps into a folded part and opens it, so a solution
    cannot stay folded between one exercise and the next.
    """

    def __init__(
        self, doctree: nodes.document, markdown: Markdown, executed: NotebookNode
    ) -> None:
        self.markdown, self.executed = markdown, executed.cells
        self.cells: list[NotebookNode] = []
        self.joining = False  # whether more prose belongs in the last cell
        # The heading that ends a folded part, if no other comes first.
        self.resume = ""
        self.walk(doctree.children, level=0, title="")
        if solutions := list(doctree.findall(is_solution_node)):
            self.heading("## Solutions")
            for solution in solutions:
                self.part(solution, 3, "Solutions")

    def walk(self, children: list[nodes.Node], level: int, title: str) -> None:
        """Add nodes that stand under a heading of this level and title."""
        for node in children:
            if is_cell(node):
                self.code(node, level, title)
            elif is_solution_node(node):
                self.prose(f"[The solution](#{node['ids'][0]}) is at the end.")
            elif self.has_heading(node):
                self.part(node, level + 1, title)
            elif node.next_node(is_cell):
                self.walk(node.children, level, title)
            else:
                self.prose(self.markdown.write(node))

    def has_heading(self, node: nodes.Node) -> bool:
        if isinstance(node, nodes.section):
            return isinstance(node.next_node(), nodes.title)
        return is_exercise_node(node)

    def part(self, node: nodes.Element, level: int, outer_title: str) -> None:
        """A section, exercise or solution.

        A solution mixes prose and code, and only a heading can fold both at one click.
        """
        title = self.markdown.title(node)
        numbers = self.markdown.env.toc_secnumbers.get(self.markdown.page, {})
        if level == 1 and numbers.get(""):
            title = f"{numbers[''][0]}. {title}"
        text = f"{'#' * level} {title} {self.markdown.anchors(node)}"
        self.heading(text, folded=is_folded(node))
        body = self.markdown.body(node)
        # sphinx-exercise wraps the content in a section without a title.
        if not isinstance(node, nodes.section):
            body = [
                n
                for b in body
                for n in (b if isinstance(b, nodes.section) else [b])
            ]
        self.walk(body, level, title)
        if is_exercise_node(node):
            self.cells.append(new_code_cell())  # for the answer
            self.joining = False
        if is_folded(node):
            self.resume = f"{'#' * level} {outer_title}, continued"

    def heading(self, text: str, *, folded: bool = False) -> None:
        metadata = {"jp-MarkdownHeadingCollapsed": True} if folded else {}
        self.cells.append(new_markdown_cell(text.rstrip(), metadata=metadata))
        self.joining, self.resume = not folded, ""

    def prose(self, text: str) -> None:
        if not text:
            return
        if self.resume:
            self.heading(self.resume)
        if self.joining:
            self.cells[-1].source += f"\n\n{text}"
        else:
            self.cells.append(new_markdown_cell(text))
        self.joining = True

    def code(self, node: nodes.Element, level: int, title: str) -> None:
        """A cell. A drop-down gets a folded heading, since running a cell shows its output."""
        original = self.executed[node["cell_index"]]
        options = original.metadata.get("mystnb", {})
        hidden = node.get("hide_mode", "").replace("all", "input+output")
        marks = "#" * (level + 1)
        if "output" in hidden:
            prompt = options.get("code_prompt_show", "Show the details")
            self.heading(f"{marks} {escape(prompt)}", folded=True)
        elif self.resume:
            self.heading(self.resume)

        parts = {child.get("nb_element") for child in node.findall(nodes.container)}
        shows_input = "cell_code_source" in parts and "input" not in hidden
        cell = (new_code_cell if shows_input else folded_code)(original.source)
        if "cell_code_output" in parts:
            cell.outputs = deepcopy(original.outputs)
        alt = options.get("image", {}).get("alt")
        for output in cell.outputs:
            if alt and "image/png" in output.get("data", {}):
                output.metadata.setdefault("image/png", {})["alt"] = alt
        self.cells.append(cell)

        self.joining = False
        for figure in node.findall(nodes.figure):
            self.prose(self.markdown.caption(figure))
        self.joining = False
        if "output" in hidden:
            self.resume = f"{marks} {title}, continued"
