"""How results show themselves. The reporting part is loaded only when one is looked at."""

from typing import Any


class Shown:
    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON, with None for infinity."""
        raise NotImplementedError

    def to_frame(self) -> Any:
        """The main table as a pandas DataFrame."""
        from lpdesign.reporting.output import as_frame

        return as_frame(self)

    def __repr__(self) -> str:
        from lpdesign.reporting.output import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from lpdesign.reporting.output import as_fragment

        return as_fragment(self)


def strict(value: Any) -> Any:
    """Nested values as plain JSON ones."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return value + 0.0 if abs(value) < float("inf") else None
    return value
