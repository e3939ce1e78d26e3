"""Ed25519 signatures on JSON documents.

A signed document has the public `key` and the `signature`, both in hexadecimal. What is signed is the line
`moex-fixings PURPOSE`, and then the rest of the document as JSON with sorted keys, in ASCII and with no spaces.
The library is imported where it is used, as most commands need no key.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from fixings.errors import FixingsError, InputError

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

Purpose = Literal["event", "checkpoint", "bundle"]

_MAX_KEY_FILE_BYTES = 1 << 16


class BadSignature(FixingsError):
    pass


def _message(purpose: Purpose, document: Mapping[str, Any]) -> bytes:
    rest = {key: value for key, value in document.items() if key != "signature"}
    return f"moex-fixings {purpose}\n{json.dumps(rest, sort_keys=True, separators=(',', ':'))}".encode()


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MAX_KEY_FILE_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


class Signer:
    def __init__(self, private: "Ed25519PrivateKey") -> None:
        self._private = private
        self.key = private.public_key().public_bytes_raw().hex()

    @classmethod
    def new(cls) -> Self:
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

        return cls(Ed25519PrivateKey.generate())

    @classmethod
    def load(cls, path: Path) -> Self:
        from cryptography.exceptions import UnsupportedAlgorithm
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
        from cryptography.hazmat.primitives.serialization import load_pem_private_key

        try:
            private = load_pem_private_key(_read(path), None)
        except (ValueError, TypeError, UnsupportedAlgorithm):  # Their text may quote the file.
            private = None
        if not isinstance(private, Ed25519PrivateKey):
            raise InputError(f"{path} is not a private Ed25519 key; `fixings key create` makes one")
        return cls(private)

    def pems(self) -> tuple[bytes, bytes]:
        """The private key and the public one, as OpenSSL writes them."""
        from cryptography.hazmat.primitives import serialization as form

        pem, public = form.Encoding.PEM, self._private.public_key()
        private_pem = self._private.private_bytes(pem, form.PrivateFormat.PKCS8, form.NoEncryption())
        return private_pem, public.public_bytes(pem, form.PublicFormat.SubjectPublicKeyInfo)

    def signed(self, purpose: Purpose, document: Mapping[str, Any]) -> dict[str, Any]:
        named = {**document, "key": self.key}
        return named | {"signature": self._private.sign(_message(purpose, named)).hex()}


def load_public_keys(path: Path) -> set[str]:
    """Every public key in a file, which may hold several."""
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
    from cryptography.hazmat.primitives.serialization import load_pem_public_key

    blocks = re.findall(rb"-----BEGIN PUBLIC KEY-----[^-]+-----END PUBLIC KEY-----", _read(path))
    try:
        loaded = [load_pem_public_key(block) for block in blocks]
    except (ValueError, UnsupportedAlgorithm):
        loaded = []
    if keys := {key.public_bytes_raw().hex() for key in loaded if isinstance(key, Ed25519PublicKey)}:
        return keys
    raise InputError(f"{path} holds no public Ed25519 key; give the .pub file of `fixings key create`")


def signed_by(purpose: Purpose, document: Mapping[str, Any]) -> str | None:
    """The key that signed a document, or None if it is not signed. That says nothing of whose key it is."""
    if "key" not in document and "signature" not in document:
        return None
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

    try:
        key, signature = bytes.fromhex(document["key"]), bytes.fromhex(document["signature"])
        Ed25519PublicKey.from_public_bytes(key).verify(signature, _message(purpose, document))
    except (InvalidSignature, KeyError, TypeError, ValueError):
        raise BadSignature("its signature does not fit what it says") from None
    return key.hex()
