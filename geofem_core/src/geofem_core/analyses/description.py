"""A problem in a few lines of text."""

from ..constraints.partition import DofPartition
from ..weak_form.terms import Terms


def describe_problem(terms: Terms, partition: DofPartition) -> str:
    """Nothing is assembled for it."""
    count = len(terms) if isinstance(terms, list | tuple) else 1
    head = f"<Problem of {count} term{'s' * (count != 1)}, {len(partition.fixed)} unknowns"
    head += f", {partition.fixed.sum()} of them fixed"
    head += f" and {len(partition.tied)} tied" if len(partition.tied) else ""
    if not partition.many:
        return f"{head}, in {partition.spaces[0]!r}>"
    fields = zip(partition.names, partition.spaces, strict=True)
    return head + "".join(f"\n  {name}: {space!r}" for name, space in fields) + ">"
