"""Writing the options that a message suggests, so that they can be pasted into a shell or into Python."""

from bfpa_ray.core.wording import spell

_SPECIAL_IN_COLUMNS = ",|;'\""


def spell_column(role: str, name: str) -> str:
    """Write the option that gives a role, such as "demand", to the column of this name. An empty name means none."""
    return spell("columns", f"{role}={name}")


def spell_number(option: str, digits: str) -> str:
    """Write an option whose value is a number that has been formatted already, with no quotes round it in Python."""
    return spell(option, int(digits) if digits.isdecimal() else float(digits))


def typeable_label(label: str) -> str:
    """Write a matrix's label as the option `columns` can take it. Labels match without their punctuation."""
    return "".join(char if char.isprintable() and char not in _SPECIAL_IN_COLUMNS else " " for char in label)
