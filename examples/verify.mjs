// Checks the signatures that docs/integration.md describes. Import the functions, or run:
//
//   node verify.mjs event|checkpoint|bundle PUBLIC_KEY_FILE JSON_FILE

import { createHmac, createPublicKey, timingSafeEqual, verify } from "node:crypto";
import { readFileSync, realpathSync } from "node:fs";
import { fileURLToPath } from "node:url";

const SHORT_ESCAPES = { '"': '\\"', "\\": "\\\\", "\b": "\\b", "\t": "\\t", "\n": "\\n", "\f": "\\f", "\r": "\\r" };
const WEBHOOK_TOLERANCE_SECONDS = 300;

// With no `u` flag the pattern sees UTF-16 units, so an emoji becomes its two surrogates.
function quote(text) {
  const escape = (unit) => SHORT_ESCAPES[unit] ?? "\\u" + unit.charCodeAt(0).toString(16).padStart(4, "0");
  return `"${text.replace(/["\\]|[^ -~]/g, escape)}"`;
}

// UTF-8 bytes sort as code points do. JavaScript's own order is that of UTF-16 units.
const byCodePoint = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));

function encode(value) {
  if (typeof value === "string") return quote(value);
  if (Array.isArray(value)) return `[${value.map(encode).join(",")}]`;
  if (value !== null && typeof value === "object") {
    const keys = Object.keys(value).sort(byCodePoint);
    return `{${keys.map((key) => `${quote(key)}:${encode(value[key])}`).join(",")}}`;
  }
  return String(value);
}

/** `purpose` is "event", "checkpoint" or "bundle", and `document` is the parsed JSON. */
export function signedBytes(purpose, document) {
  const { signature, ...rest } = document;
  return Buffer.from(`moex-fixings ${purpose}\n${encode(rest)}`, "ascii");
}

export function verifyDocument(purpose, document, publicPem) {
  if (typeof document?.signature !== "string" || !/^[0-9a-f]{128}$/.test(document.signature)) return false;
  const signature = Buffer.from(document.signature, "hex");
  return verify(null, signedBytes(purpose, document), createPublicKey(publicPem), signature);
}

/** `body` is a Buffer of the request's bytes, and the names in `headers` are in lower case. */
export function verifyWebhook(secret, headers, body, nowSeconds = Date.now() / 1000) {
  const timestamp = headers["webhook-timestamp"];
  const isRecent = Math.abs(nowSeconds - Number(timestamp)) <= WEBHOOK_TOLERANCE_SECONDS;
  const key = Buffer.from(secret.replace(/^whsec_/, ""), "base64");
  const hmac = createHmac("sha256", key).update(`${headers["webhook-id"]}.${timestamp}.`).update(body);
  const expected = Buffer.from(`v1,${hmac.digest("base64")}`);
  const offered = (headers["webhook-signature"] ?? "").split(" ").map((text) => Buffer.from(text));
  return isRecent && offered.some((one) => one.length === expected.length && timingSafeEqual(one, expected));
}

if (process.argv[1] && realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  const [purpose, keyFile, jsonFile] = process.argv.slice(2);
  if (!["event", "checkpoint", "bundle"].includes(purpose) || !jsonFile) {
    console.error("usage: node verify.mjs event|checkpoint|bundle PUBLIC_KEY_FILE JSON_FILE");
    process.exit(2);
  }
  const fits = verifyDocument(purpose, JSON.parse(readFileSync(jsonFile, "utf8")), readFileSync(keyFile));
  console.log(fits ? "The signature fits." : "The signature does NOT fit.");
  process.exitCode = fits ? 0 : 1;
}
