"""One line for whatever went wrong."""

from auditor.errors import AuditorError
from auditor.watermark.errors import WatermarkError
from vault.errors import VaultError


def explain(error: Exception) -> str:
    if isinstance(error, AuditorError | VaultError | WatermarkError):
        return str(error)
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        return f"{error.filename}: {cause}" if error.filename else cause
    if isinstance(error, ModuleNotFoundError):
        return f"the Python package {error.name} is not installed"
    if isinstance(error, MemoryError):
        return "out of memory"
    # An unforeseen error's text could hold anything, a secret included.
    return f"internal error ({type(error).__name__}); set TABWITNESS_TRACEBACK=1 to see where"
