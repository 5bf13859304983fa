"""Share folders, and download a file intact although some peers corrupt it.

    python file_sharing.py share FOLDER --listen 127.0.0.1:7710
    python file_sharing.py share FOLDER --join 127.0.0.1:7710 --corrupt 0.8
    python file_sharing.py get FILE_ID OUT --join 127.0.0.1:7710 --stay 127.0.0.1:0
    python file_sharing.py get FILE_ID OUT2 --join 127.0.0.1:7710

Everything is asked for by its SHA-256, so every reply can be checked. A file's id is the hash of
its manifest, which is the hashes of its chunks, one after another.

`Node.transact` balances the chunks over the peers that are honest and fast. A peer that stays
after its download reports what it met, so later downloads avoid cheats that they have never tried.
"""

import argparse
import asyncio
import random
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from sectrust_node import Busy, DealError, Node

CHUNK_BYTES = 256 * 1024  # a manifest must fit in one reply, so a file has 8 GiB at most
HASH_BYTES = 32
CHUNKS_AT_ONCE = 4
PEERS_CONSIDERED = 32  # for each chunk
PATIENCE_S = 30


class Library:
    """The files of one folder, by the hashes of their manifests and chunks."""

    def __init__(self, folder: Path, corrupt: float) -> None:
        self.file_ids: dict[Path, str] = {}
        self._corrupt = corrupt
        self._manifests: dict[bytes, bytes] = {}
        self._chunks: dict[bytes, tuple[Path, int]] = {}
        for path in sorted(folder.rglob("*")):
            if path.is_file() and not path.is_symlink():
                self._add(path)

    def _add(self, path: Path) -> None:
        offsets = range(0, path.stat().st_size, CHUNK_BYTES)
        hashes = [sha256(read_chunk(path, offset)).digest() for offset in offsets]
        self._chunks |= {name: (path, at) for name, at in zip(hashes, offsets, strict=True)}
        manifest = b"".join(hashes)
        self._manifests[sha256(manifest).digest()] = manifest
        self.file_ids[path] = sha256(manifest).hexdigest()

    async def serve(self, asker: str, wanted: bytes) -> bytes:
        """The Node's handler."""
        data = self._manifests.get(wanted)
        if wanted in self._chunks:
            data = await asyncio.to_thread(read_chunk, *self._chunks[wanted])
        if data is None or not is_intact(wanted, data):  # the file may have been edited since
            raise Busy  # a refusal costs no trust
        return random.randbytes(len(data)) if random.random() < self._corrupt else data


def read_chunk(path: Path, offset: int) -> bytes:
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(CHUNK_BYTES)


def is_intact(wanted: bytes, reply: bytes) -> bool:
    """The Node's judge."""
    return sha256(reply).digest() == wanted


async def share(folder: Path, listen: str, join: list[str], corrupt: float) -> None:
    if not folder.is_dir():
        sys.exit(f"{folder} is not a folder")
    library = Library(folder, corrupt)
    async with Node(listen=listen, join=join, model="hardened", handler=library.serve) as node:
        print(f"Peer {node.id} shares at {node.url}", flush=True)
        for path, file_id in library.file_ids.items():
            print(file_id, repr(str(path.relative_to(folder))), flush=True)
        await asyncio.Event().wait()


async def download(node: Node, file_id: bytes, out: Path) -> Counter[bool]:
    """Save the file, and return how many replies were intact (True) and corrupt (False)."""
    replies: Counter[bool] = Counter()

    def judge(wanted: bytes, reply: bytes) -> bool:
        replies[intact := is_intact(wanted, reply)] += 1
        return intact

    async def fetch(wanted: bytes) -> bytes:
        """The balancer picks by trust, latency and load, and again after a bad reply."""
        async with asyncio.timeout(PATIENCE_S):
            while True:
                peers = node.candidates(PEERS_CONSIDERED)
                with suppress(DealError):
                    deal = await node.transact(wanted, candidates=peers, judge=judge, attempts=5)
                    return deal.reply
                await asyncio.sleep(0.1)

    async def work(offsets: Iterator[int]) -> None:
        for at in offsets:
            chunk = await fetch(manifest[at : at + HASH_BYTES])
            file.seek(at // HASH_BYTES * CHUNK_BYTES)
            file.write(chunk)

    await node.consult()  # hear what others have met, before trying anybody
    manifest, partial = await fetch(file_id), out.with_name(out.name + ".part")
    todo = iter(range(0, len(manifest), HASH_BYTES))
    with partial.open("wb") as file:
        async with asyncio.TaskGroup() as workers:
            for _ in range(CHUNKS_AT_ONCE):
                workers.create_task(work(todo))
    partial.replace(out)
    return replies


async def get(
    file_id: bytes, out: Path, join: list[str], least_peers: int, stay: str | None
) -> None:
    # With no address to stay at, this works behind NAT.
    async with Node(listen=stay, join=join, model="hardened") as node:
        await asyncio.wait_for(node.wait_for_peers(least_peers), PATIENCE_S)
        replies = await download(node, file_id, out)
        print(f"Saved {out}: {replies[True]} replies intact, {replies[False]} corrupt.")
        for peer, trust in node.engine.rank(peer.id for peer in node.peers()):
            known = node.engine.explain(peer)
            witnesses = len(known.witnesses)
            print(f"{peer}  trust {trust:.2f}  deals {known.deals}  witnesses {witnesses}")
        if stay:
            print(f"Staying at {node.url}, to report to other peers.", flush=True)
            await asyncio.Event().wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)
    sharing = commands.add_parser("share", help="serve a folder's files and print their ids")
    sharing.add_argument("folder", type=Path)
    sharing.add_argument("--listen", default="127.0.0.1:0", metavar="HOST:PORT")
    sharing.add_argument("--join", action="append", default=[], metavar="URL")
    sharing.add_argument("--corrupt", type=float, default=0.0, help="share of replies to spoil")
    sharing.set_defaults(run=share)
    getting = commands.add_parser("get", help="download a file by its id")
    getting.add_argument("file_id", type=bytes.fromhex)
    getting.add_argument("out", type=Path)
    getting.add_argument("--join", action="append", required=True, metavar="URL")
    getting.add_argument("--least-peers", type=int, default=1, help="peers to find first")
    getting.add_argument("--stay", metavar="HOST:PORT", help="listen here, and go on reporting")
    getting.set_defaults(run=get)
    options = vars(parser.parse_args())
    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(options.pop("run")(**options))
    except* TimeoutError:
        sys.exit(f"No peer sent the right data within {PATIENCE_S} s.")
    except* (OSError, ValueError) as errors:
        sys.exit(str(errors.exceptions[0]))


if __name__ == "__main__":
    main()
