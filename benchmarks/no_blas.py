"""A copy of the package that runs as it does on Blender's NumPy, which has no BLAS.

Each `@` of two dense arrays takes NumPy's plain loop there. LAPACK is left as it is.
"""

from __future__ import annotations

import ast
import shutil
from pathlib import Path
from typing import Any

import numpy as np


def product(left: Any, right: Any) -> Any:
    """NumPy 1 has only its plain loop for arrays with gaps. NumPy 2.3 would copy them for BLAS."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        dtype = np.result_type(left, right)
        left, right = (np.repeat(x.astype(dtype), 2, axis=-1)[..., ::2] for x in (left, right))
    return left @ right


class _Products(ast.NodeTransformer):
    found = False

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.MatMult):
            return node
        self.found = True
        function = ast.parse("__import__('no_blas').product", mode="eval").body
        return ast.Call(function, [node.left, node.right], [])


def rewrite(package: Path) -> None:
    """Change a copy of the package in place. Its parent then goes on `PYTHONPATH`."""
    shutil.copy(__file__, package.parent)
    for file in package.rglob("*.py"):
        products = _Products()
        tree = products.visit(ast.parse(file.read_text("utf-8")))
        if products.found:
            file.write_text(ast.unparse(tree), "utf-8")
