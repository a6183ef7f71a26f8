"""The short notation for parameter values, shared by the command line and model files."""

import numpy as np

from .checks import check_count, check_memory, finite_array

FORMS = "1.5, low:high:count, low:high:count:log or a list such as 1,2,3"


def _numbers(name: str, text: str, parts: list[str], forms: str) -> np.ndarray:
    try:
        numbers = [float(part.replace("−", "-")) for part in parts]
    except ValueError:
        raise ValueError(f"Cannot read {name}={text}. Write {forms}.") from None
    return finite_array(numbers, f"{name}={text}")


def parse_values(name: str, text: str) -> float | np.ndarray:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) == 1:
        values = _numbers(name, text, text.split(","), FORMS)
        return values if len(values) > 1 else float(values[0])
    spacing = parts.pop().lower() if len(parts) == 4 else "lin"
    if len(parts) != 3 or spacing not in ("lin", "log"):
        raise ValueError(f"Cannot read {name}={text}. Write {FORMS}.")
    low, high, count = _numbers(name, text, parts, FORMS).tolist()
    count = check_count(count, f"The count in {name}={text}")
    check_memory(32 * count, f"{name}={text}", "Ask for fewer values.")
    if spacing == "log" and min(low, high) <= 0:
        raise ValueError(f"{name}={text} is logarithmic, so both ends must be above zero.")
    return (np.geomspace if spacing == "log" else np.linspace)(low, high, count)


def parse_bounds(name: str, text: str) -> tuple[float, float]:
    numbers = _numbers(name, text, text.split(":"), f"{name}=low:high")
    if len(numbers) != 2:
        raise ValueError(f"Cannot read {name}={text}. Write {name}=low:high.")
    return float(numbers[0]), float(numbers[1])


def spans_decades(low: float, high: float) -> bool:
    """Whether these bounds suit a logarithmic axis: they are positive, and over two decades."""
    return 0 < 100 * low < high
