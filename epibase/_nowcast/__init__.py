"""What the latest counts will be once their reports are in."""

from epibase._nowcast.revisions import Revisions, revisions

__all__ = ["Revisions", "revisions"]
