"""Text becomes a checked tree, and the tree becomes NumPy calls. No text is ever run."""

from .expression import Expression, compile_expression, free_names
from .labels import LabelledFormula, Reference, plain_label, split_labels, split_references
from .syntax import Comparison, parse_comparisons, parse_formula
from .tree import Node

__all__ = [
    "Comparison",
    "Expression",
    "LabelledFormula",
    "Node",
    "Reference",
    "compile_expression",
    "free_names",
    "parse_comparisons",
    "parse_formula",
    "plain_label",
    "split_labels",
    "split_references",
]
