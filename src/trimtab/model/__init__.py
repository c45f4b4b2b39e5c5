"""Models: their files, their equations and their exact discretisation."""

from trimtab.model.discretisation import discretise
from trimtab.model.model import Model
from trimtab.model.reader import BUILTINS, builtin_text, load_model, parse_model

__all__ = ["BUILTINS", "Model", "builtin_text", "discretise", "load_model", "parse_model"]
