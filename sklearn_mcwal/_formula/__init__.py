"""Text becomes a checked tree, and the tree becomes NumPy calls. No text is ever run."""

from .constants import NOT_FINITE, free_names
from .expression import Expression, compile_expression
from .labels import LabelledFormula, Reference, plain_label, split_labels, split_references
from .parser import outer_terms
from .smooths import split_smooths
from .syntax import Comparison, parse_comparisons, parse_formula
from .tokens import MAX_LENGTH, UNCERTAIN_VALUE
from .tree import Node
from .writing import ByLabel, rewritten, written_name, written_number, written_test, written_value

__all__ = [
    "MAX_LENGTH",
    "NOT_FINITE",
    "UNCERTAIN_VALUE",
    "ByLabel",
    "Comparison",
    "Expression",
    "LabelledFormula",
    "Node",
    "Reference",
    "compile_expression",
    "free_names",
    "outer_terms",
    "parse_comparisons",
    "parse_formula",
    "plain_label",
    "rewritten",
    "split_labels",
    "split_references",
    "split_smooths",
    "written_name",
    "written_number",
    "written_test",
    "written_value",
]
