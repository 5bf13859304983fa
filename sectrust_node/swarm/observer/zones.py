"""Which id is in which network zone, for the members' emulators."""

import zlib
from collections.abc import Mapping

from sectrust_node.results.totals import Totals


class ZoneDirectory:
    """Lists only the groups with a zone of their own, and says nothing else of any peer."""

    def __init__(self, totals: Totals) -> None:
        self._totals = totals
        self._made_from: tuple[int, Mapping[str, int]] | None = None
        self._by_id: dict[str, int] = {}
        self._version = 0  # a checksum, so that it means the same to a restarted observer

    def update(self, zones: Mapping[str, int], held: int) -> tuple[dict[str, int] | None, int]:
        """Return the ids' zones, unless they are the version `held`, and their version."""
        totals = self._totals
        if zones and self._made_from != (totals.id_changes, zones):
            self._made_from = totals.id_changes, zones
            self._by_id = {
                peer: zone
                for record in totals.records
                if (zone := zones.get(record.group.name))
                for peer in record.ids
            }
            self._version = zlib.crc32(repr(self._by_id).encode())
        return None if held == self._version else self._by_id, self._version
