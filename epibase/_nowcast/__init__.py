"""What the latest counts will be once their reports are in.

Other packages may use the names below, and nothing deeper.
"""

from epibase._nowcast.revisions import Revisions, revisions

__all__ = ["Revisions", "revisions"]
