"""Encrypting a signed request to its recipient's short-lived key, and the reply back.

A request is one HPKE message (RFC 9180, base mode). Its reply is encrypted as in Oblivious HTTP
(RFC 9458, section 4.4), but from a secret inside the request, as `cryptography` cannot export one
from HPKE. Encryption only hides: the signatures inside say who is speaking.
"""

import os

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from sectrust_node.wire.codec import VERSION
from sectrust_node.wire.refusal import MessageError

_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_128_GCM)
_KEY_BYTES, _NONCE_BYTES, _ENC_BYTES = 16, 12, 32  # the suite's Nk, Nn and Nenc
_REPLY_NONCE_BYTES = max(_KEY_BYTES, _NONCE_BYTES)

_MARK = b"\xc1"  # MessagePack never uses this byte, so no envelope begins with it
_KEY_ID_BYTES = 8  # the start of the public key: enough to tell one peer's keys apart
_HEADER_BYTES = len(_MARK) + _KEY_ID_BYTES


def is_encrypted(request: bytes) -> bool:
    return request.startswith(_MARK)


def is_encrypted_to(public_key: bytes, request: bytes) -> bool:
    return request.startswith(_header(public_key))


def encrypt_request(public_key: bytes, kind: str, envelope: bytes) -> bytes:
    """Raises MessageError for a key of small order, which would hide nothing."""
    header, recipient = _header(public_key), X25519PublicKey.from_public_bytes(public_key)
    try:
        return header + _SUITE.encrypt(envelope, recipient, _info(kind, header))
    except ValueError:
        raise MessageError("weak-key", "nothing can be encrypted to it") from None


def encrypt_reply(secret: bytes, request: bytes, envelope: bytes) -> bytes:
    # A replayed request is answered again, so the secret alone would repeat a GCM nonce.
    reply_nonce = os.urandom(_REPLY_NONCE_BYTES)
    cipher, nonce = _reply_cipher(secret, request, reply_nonce)
    return reply_nonce + cipher.encrypt(nonce, envelope, None)


def decrypt_reply(secret: bytes, request: bytes, body: bytes) -> bytes:
    cipher, nonce = _reply_cipher(secret, request, body[:_REPLY_NONCE_BYTES])
    try:
        return cipher.decrypt(nonce, memoryview(body)[_REPLY_NONCE_BYTES:], None)
    except InvalidTag:
        raise MessageError("undecryptable") from None


class DecryptionKeys:
    """A peer's short-lived keys: the one that it publishes, and the one before.

    They are never saved, so a key that is retired here can be stolen from nowhere.
    """

    def __init__(self, lifetime_s: float) -> None:
        self._turn_s, self._drawn_at = lifetime_s / 2, 0.0
        self._public = b""
        self._keys: dict[bytes, X25519PrivateKey] = {}  # by the header of a request to each

    def current(self, now: float) -> bytes:
        """Return the public key to publish, and forget the keys that have outlived their time."""
        age_s = now - self._drawn_at
        if not self._public or age_s >= self._turn_s:
            last = _header(self._public)
            if self._public and age_s < 2 * self._turn_s:
                self._keys, self._drawn_at = {last: self._keys[last]}, self._drawn_at + self._turn_s
            else:
                self._keys, self._drawn_at = {}, now
            key = _draw()
            self._public = key.public_key().public_bytes_raw()
            self._keys[_header(self._public)] = key
        return self._public

    def decrypt(self, kind: str, request: bytes, now: float) -> bytes:
        """Return the envelope inside a request.

        `stale-key` tells the sender to send again, so it must depend on the body alone. Otherwise
        a copy posted to another path could have one transaction served twice.
        """
        self.current(now)
        header = request[:_HEADER_BYTES]
        if (key := self._keys.get(header)) is None:
            raise MessageError("stale-key")
        try:
            return _SUITE.decrypt(memoryview(request)[_HEADER_BYTES:], key, _info(kind, header))
        except InvalidTag:
            raise MessageError("undecryptable") from None


def _draw() -> X25519PrivateKey:
    return X25519PrivateKey.generate()


def _header(public_key: bytes) -> bytes:
    return _MARK + public_key[:_KEY_ID_BYTES]


def _info(kind: str, header: bytes) -> bytes:
    return b"sectrust/%d/encrypted/%b\0%b" % (VERSION, kind.encode(), header)


def _reply_cipher(secret: bytes, request: bytes, reply_nonce: bytes) -> tuple[AESGCM, bytes]:
    salt = request[_HEADER_BYTES : _HEADER_BYTES + _ENC_BYTES] + reply_nonce
    key = HKDF(SHA256(), _KEY_BYTES, salt, b"key").derive(secret)
    return AESGCM(key), HKDF(SHA256(), _NONCE_BYTES, salt, b"nonce").derive(secret)
