"""What the installed packages offer to plug in. Listing them takes a while, so it is done once."""

from functools import cache
from importlib import metadata


@cache
def entry_points(group: str) -> dict[str, metadata.EntryPoint]:
    """The entry points of a group, by their names in order."""
    points = sorted(_all().select(group=group), key=lambda point: point.name)
    return {point.name: point for point in points}


def look_again() -> None:
    """Forget the list, since a package may have been installed after it was made."""
    _all.cache_clear()
    entry_points.cache_clear()


@cache
def _all() -> metadata.EntryPoints:
    points = [point for package in metadata.distributions() for point in package.entry_points]
    return metadata.EntryPoints(reversed(points))  # the first on the search path counts
