"""The titles of a table's columns."""

import re

TIME = (
    r"t|times?|time?stamps?|(elapsed|date|clock|unix|original|lsl)time(stamp)?|s|ms|sec|seconds"
    r"|zeit|temps|tiempo"
)
FREQUENCY = r"f|freqs?|frequency|frequencies|frequenz|hz"
UNITS = r"[nuµμm]?V|(?:micro|milli|nano)?volts?|[uµμm]?s|sec|seconds|milliseconds|min|Hz|dB"
_WIDE_BRACKETS = str.maketrans("（）［］【】", "()[][]")


def bare(name: str) -> str:
    return " ".join(split_unit(name)[0].strip(" ._\t\0'\"").lower().split())


def split_unit(title: str) -> tuple[str, str]:
    """From "Fp1 (uV)", "Fp1 [uV]", "Fp1_uV" or "time in ms"."""
    text = title.strip()[:200].translate(_WIDE_BRACKETS)
    match = re.fullmatch(r"([^(\[]*)[(\[](.*)[)\]]", text) or re.fullmatch(
        rf"(.*?)(?: in |[ _/,]+|^)({UNITS})", text, re.IGNORECASE
    )
    if not match or text.lower() == "v":  # Alone, that is as likely a voltage in any unit.
        return text, ""
    return match[1].strip() or text, match[2].strip()


def is_called(title: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, re.sub(r"[\W_]+", "", bare(title).rpartition(".")[2])))
