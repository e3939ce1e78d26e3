"""A consumer that follows the integration guide, in Node.js or in Python, accepts what we sign and nothing else."""

import json
import re
import subprocess
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ingest.demo.driver import Driver
from ingest.outbound.webhook import post_webhook
from store import prices
from store.signing import Signer
from tests.shared import ROOT, program
from tests.support import msk
from tests.test_manual import blocks, page

EXAMPLE = ROOT / "examples/verify.mjs"
GUIDE = page("integration.md")
VECTOR_SIGNER = Signer(Ed25519PrivateKey.from_private_bytes(bytes(range(32))))
REASON = 'Сбой 😀 "a\\b" 1/2 \u2028 <&\'> и\u0306'  # A reason cannot hold DEL or another control character.
UNPADDED_SECRET = "whsec_" + "c2Vj" * 10 + "cmU"

on_sqlite = pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)


def block(language, part):
    (text,) = (text for text in blocks(GUIDE, language) if part in text)
    return text


def fits(purpose, public_pem, text):
    """The verdict of the example, run as a command."""
    Path("given.pub").write_bytes(public_pem)
    Path("given.json").write_text(text, encoding="utf-8")
    command = [program("node"), EXAMPLE, purpose, "given.pub", "given.json"]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert ran.stderr == ""
    return {(0, "The signature fits.\n"): True, (1, "The signature does NOT fit.\n"): False}[
        ran.returncode, ran.stdout
    ]


def evaluate(expression, *given):
    """The value of a JavaScript expression, which sees the example's functions and the array `given`."""
    script = (
        f"import {{ signedBytes, verifyWebhook }} from {json.dumps(EXAMPLE.as_uri())};"
        f"const given = {json.dumps(given)}; console.log(JSON.stringify({expression}));"
    )
    return json.loads(
        subprocess.check_output([program("node"), "--input-type=module"], input=script.encode())
    )


def webhook_fits(secret, headers, body, seconds_later=0):
    now = int(headers["webhook-timestamp"]) + seconds_later
    call = "verifyWebhook(given[0], given[1], Buffer.from(given[2], 'hex'), given[3])"
    return evaluate(call, secret, headers, body.hex(), now)


def test_the_guides_vector_is_what_we_sign_and_what_node_accepts():
    body, public_pem = block("json", '"signature"').strip(), block("text", "PUBLIC KEY").encode()
    signed, event = block("text", "moex-fixings event").strip(), json.loads(body)
    unsigned = {name: value for name, value in event.items() if name not in ("key", "signature")}
    assert prices.event_body(VECTOR_SIGNER.signed("event", unsigned)) == body
    assert evaluate("signedBytes('event', given[0]).toString()", event) == signed
    assert f"({len(signed)} bytes)" in GUIDE
    assert fits("event", public_pem, body)
    assert fits("event", public_pem, json.dumps(event, ensure_ascii=False, indent=2))
    assert not fits("event", public_pem, body.replace("45.40", "45.4"))
    assert not fits("event", public_pem, json.dumps(unsigned))
    assert not fits("event", Signer.new().pems()[1], body)
    assert not fits("checkpoint", public_pem, body)


def test_the_guides_webhook_vector_is_accepted_for_five_minutes():
    body = block("json", '"signature"').strip().encode()
    headers = dict(re.findall(r"(.+): (.+)", block("text", "webhook-id")))
    secret = headers.pop("secret")
    verdicts = [webhook_fits(secret, headers, body, seconds) for seconds in (-301, 0, 300, 301)]
    assert verdicts == [False, True, True, False]
    assert not webhook_fits(secret, headers, body + b"\n")
    assert not webhook_fits(UNPADDED_SECRET, headers, body)


def test_node_agrees_on_every_character_and_on_the_order_of_keys():
    document = {
        "text": "".join(map(chr, [*range(0x10000), 0x10000, 0x1F600, 0x10FFFF])),
        "keys": dict.fromkeys(["😀", "\uff21", "я", "a", "_", "Z", "9", "10", "", "__proto__", "signature"]),
        "numbers": [0, -1, 10**15, 2**53 - 1],
        "others": [True, False, None, [], {}],
    }
    assert fits("event", VECTOR_SIGNER.pems()[1], json.dumps(VECTOR_SIGNER.signed("event", document)))


@pytest.fixture
def signing(direct, cli, clock, receiver):
    """An application that signs, and has released a price for an awkward reason."""
    clock.moment = msk("2025-04-15 10:00")
    assert cli("key", "create").code == 0
    app = direct(
        assets=["RGBI"],
        signing_key=Path("fixings.key"),
        webhook_url=receiver.url,
        webhook_secret=UNPADDED_SECRET,
        drop_dir=Path("out"),
    )
    assert cli("override", "RGBI-3.25", "--price", 1, "--by", "Анна", "--reason", REASON, on=app).code == 0
    return app


def test_node_accepts_our_event_webhook_checkpoint_and_bundle(signing, cli, clock, receiver):
    with Driver(signing, clock) as driver:
        driver.step()
    headers, body = receiver.requests[0]
    assert json.loads(body)["data"]["action"]["reason"] == REASON
    assert webhook_fits(UNPADDED_SECRET, headers, body)
    assert cli("bundle", "RGBI-3.25", on=signing).code == 0
    for purpose, text in (
        ("event", body.decode()),
        ("event", Path("out/000000000001.json").read_text()),
        ("checkpoint", cli("checkpoint", on=signing).out),
        ("bundle", zipfile.Path("RGBI-3.25.zip", "manifest.json").read_text()),
    ):
        assert fits(purpose, Path("fixings.key.pub").read_bytes(), text), purpose


@on_sqlite
def test_the_guides_python_accepts_our_webhook_and_its_event(signing, clock, receiver):
    clock.moment = datetime.now(UTC)  # The library compares the request's time with the host's.
    with signing.db.read() as tx:
        (event,) = prices.events(tx, 0, 1)
    post_webhook(signing, event)
    ((headers, body),) = receiver.requests
    names = {"secret": UNPADDED_SECRET, "raw_body": body, "headers": headers}
    exec(block("python", "Webhook("), names)
    assert names["event"]["data"]["action"]["reason"] == REASON
    exec(block("python", "public_pem"), names | {"public_pem": Path("fixings.key.pub").read_bytes()})
