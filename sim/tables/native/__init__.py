"""Binary logs and workbooks. Each of their topics becomes the same `Table` as a text file does."""

from .formats import native_format, open_log
from .log import NativeLog

__all__ = ["NativeLog", "native_format", "open_log"]
