"""The part of a Python file that decides what one of its functions computes."""

import ast


def essential_source(text: str, function: str | None) -> str:
    """The code without comments, docstrings, layout, or definitions that the function never uses.

    Adding a second method to a file must not look like an edit to the first.
    """
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            del node.body[0]
    statements = [s for s in tree.body if not _is_main_guard(s)]
    needed, kept = {function}, set()
    while more := [
        s
        for s in statements
        if s not in kept and (function is None or not _defines(s) or _defines(s) & needed)
    ]:
        kept.update(more)
        needed |= {node.id for s in more for node in ast.walk(s) if isinstance(node, ast.Name)}
    return "\n".join(ast.unparse(s) for s in statements if s in kept)


def _defines(statement: ast.stmt) -> set[str]:
    """The names that a plain definition binds. Empty for anything that may have other effects."""
    match statement:
        case ast.FunctionDef(decorator_list=[]) | ast.ClassDef(decorator_list=[]):
            return {statement.name}
        case ast.Import() | ast.ImportFrom():
            names = {(alias.asname or alias.name).partition(".")[0] for alias in statement.names}
            return set() if "*" in names else names
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
            calls = any(isinstance(node, ast.Call) for node in ast.walk(statement))
            return set() if calls else {name}
    return set()


def _is_main_guard(statement: ast.stmt) -> bool:
    plain = isinstance(statement, ast.If) and not statement.orelse
    return plain and ast.unparse(statement).startswith("if __name__ == '__main__':")
