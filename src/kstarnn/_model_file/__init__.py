"""Model files. docs/model-files.md defines the format, which every later release must read."""

from kstarnn._model_file.models import read_model, write_model

__all__ = ["read_model", "write_model"]
