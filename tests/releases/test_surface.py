"""A program that was written against any release must keep working."""

import pytest
import surface

RELEASED = set().union(*map(surface.facts_of, surface.RELEASES))


@pytest.fixture(scope="module")
def present():
    return {
        (subject, fact) for subject, facts in surface.present().items() for fact in ["", *facts]
    }


def test_nothing_that_was_released_is_gone(present):
    """An argument that had no default may gain one."""
    without_defaults = {(subject, fact.partition("=")[0]) for subject, fact in present}
    assert sorted(RELEASED - present - without_defaults) == []


def test_whatever_is_public_is_listed_on_purpose(present):
    """Add a new name to the surface.txt of the coming release, or make it private."""
    assert sorted(present - RELEASED) == []


def test_nothing_more_is_demanded_of_what_was_released(present):
    """No new argument without a default, and no new abstract method."""
    known = set()
    for release in surface.RELEASES:
        known |= surface.facts_of(release)
        calls = {subject for subject, _ in known if subject.startswith(("geofem", "command"))}
        assert [new for new in present - known if new[0] in calls and "=" not in new[1]] == []
