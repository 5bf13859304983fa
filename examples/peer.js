// A small SECTrust peer for Node.js 18 or later, with the standard library alone.
//
//     SECTRUST_JOIN=http://127.0.0.1:7700 node peer.js
//
// It prints its id and URL, gets itself listed, passes on addresses, and serves the built-in
// workload until SIGTERM. It starts no transactions, so it has no opinions, and it dials only its
// join addresses. It has no encryption, named swarms or rate limits, which are all optional.
// The headings below are those of protocol/README.md; docs/guides/own-peer.md shows how to test a peer.
"use strict";

const crypto = require("node:crypto");
const dgram = require("node:dgram");
const dns = require("node:dns");
const { once } = require("node:events");
const http = require("node:http");
const https = require("node:https");
const net = require("node:net");
const { setTimeout: sleep } = require("node:timers/promises");

const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const sha256 = (...parts) => crypto.createHash("sha256").update(bytes(...parts)).digest();
const seconds = () => performance.now() / 1000;

// Refusals

const STATUS = {
  "malformed": 400, "not-finite": 400, "out-of-range": 400, "unknown-version": 400,
  "weak-key": 403, "bad-signature": 403, "wrong-recipient": 403, "declined": 403,
  "unknown-type": 404, "replayed": 409, "stale-token": 409, "too-large": 413, "compressed": 415,
};

class Refusal extends Error {}

function demand(condition, reason = "malformed") {
  if (!condition) throw new Refusal(reason);
}

// Encoding. An integer is a BigInt and a float is a Number, since the protocol tells them apart.

const MAX_ARRAY_ITEMS = 1024, MAX_MAP_ENTRIES = 64, MAX_CONTAINERS = 32;
const UTF8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** Encodes the types that this peer sends. Any valid encoding will do, not only the shortest. */
function pack(value) {
  const head = (tag, size, number) =>
    bytes([tag], Buffer.from(number.toString(16).padStart(2 * size, "0"), "hex"));
  if (value === null) return bytes([0xc0]);
  if (typeof value === "bigint") {
    return value < 128n ? bytes([Number(value)]) : head(0xcf, 8, value);
  }
  if (typeof value === "string") return bytes(head(0xd9, 1, Buffer.byteLength(value)), value);
  if (Buffer.isBuffer(value)) {
    const size = value.length;
    return bytes(size < 256 ? head(0xc4, 1, size) : head(0xc6, 4, size), value);
  }
  if (Array.isArray(value)) {
    const size = value.length;
    return bytes(size < 16 ? [0x90 + size] : head(0xdc, 2, size), ...value.map(pack));
  }
  const entries = Object.entries(value);
  return bytes(head(0xde, 2, entries.length), ...entries.flat().map(pack));
}

function unpack(data) {
  let at = 0, containers = 0;
  const take = (size) => {
    demand(at + size <= data.length);
    return data.subarray(at, (at += size));
  };
  const unsigned = (size) => BigInt(`0x${take(size).toString("hex")}`);
  const length = (size) => take(size).readUIntBE(0, size);
  const text = (size) => {
    try {
      return UTF8.decode(take(size));
    } catch {
      throw new Refusal("malformed");
    }
  };
  const items = (size, most, item) => {
    demand(size <= most && ++containers <= MAX_CONTAINERS, "too-large");
    return Array.from({ length: size }, item);
  };
  const array = (size) => items(size, MAX_ARRAY_ITEMS, value);
  const map = (size) => {
    const entries = new Map(items(size, MAX_MAP_ENTRIES, () => [value(), value()]));
    demand(entries.size === size && [...entries.keys()].every((key) => typeof key === "string"));
    return entries;
  };
  function value() {
    const tag = take(1)[0];
    if (tag < 0x80 || tag >= 0xe0) return BigInt.asIntN(8, BigInt(tag));
    if (tag < 0x90) return map(tag - 0x80);
    if (tag < 0xa0) return array(tag - 0x90);
    if (tag < 0xc0) return text(tag - 0xa0);
    switch (tag) {
      case 0xc0: return null;
      case 0xc2: case 0xc3: return tag === 0xc3;
      case 0xc4: case 0xc5: case 0xc6: return take(length(1 << (tag - 0xc4)));
      case 0xca: return take(4).readFloatBE();
      case 0xcb: return take(8).readDoubleBE();
      case 0xcc: case 0xcd: case 0xce: case 0xcf: return unsigned(1 << (tag - 0xcc));
      case 0xd0: case 0xd1: case 0xd2: case 0xd3:
        return BigInt.asIntN(8 << (tag - 0xd0), unsigned(1 << (tag - 0xd0)));
      case 0xd9: case 0xda: case 0xdb: return text(length(1 << (tag - 0xd9)));
      case 0xdc: case 0xdd: return array(length(2 << (tag - 0xdc)));
      case 0xde: case 0xdf: return map(length(2 << (tag - 0xde)));
      default: throw new Refusal("malformed"); // an extension type, or an encrypted request
    }
  }
  const document = value();
  demand(at === data.length);
  return document;
}

// Each of these returns a function that checks one field, and returns its value.
const optional = (check, fallback) => (value) => (value === undefined ? fallback : check(value));
const nilOr = (check) => (value) => (value === undefined || value === null ? null : check(value));
const bin = (least, most = least) => (value) => {
  demand(Buffer.isBuffer(value) && value.length >= least);
  demand(value.length <= most, "too-large");
  return value;
};
const textLike = (pattern) => (value) => {
  demand(typeof value === "string" && pattern.test(value));
  return value;
};
const integer = (most) => (value) => {
  demand(typeof value === "bigint");
  demand(value >= 0 && value <= most, "out-of-range");
  return value;
};
const number = (value) => {
  demand(typeof value === "bigint" || typeof value === "number");
  demand(Number.isFinite(Number(value)), "not-finite");
  demand(value >= 0, "out-of-range");
  return Number(value);
};
const list = (most, check) => optional((value) => {
  demand(Array.isArray(value));
  demand(value.length <= most, "too-large");
  return value.map(check);
}, []);

const KIB = 1024, MIB = KIB * KIB, MAX_INTEGER = 2n ** 63n - 1n, EMPTY = Buffer.alloc(0);
const ID = textLike(/^[a-z2-7]{26}$/), RECORD = bin(0, 640), TOKEN = bin(16);
const REQUEST = { to: ID, nonce: bin(16), record: nilOr(RECORD) };
const FIELDS = {
  "hello": {
    ...REQUEST, to: nilOr(ID), want: optional(integer(512), 0n), news: list(4, RECORD),
    known: optional(bin(0, 48 * KIB), EMPTY), variants: optional(bin(0, 6 * KIB), EMPTY),
  },
  "ask": REQUEST,
  "transact": {
    ...REQUEST, token: TOKEN, data: bin(0, MIB),
    wait_s: optional(number, 0), max_data: optional(integer(MAX_INTEGER), 0n),
  },
  "hello-reply": {
    request: bin(32), token: TOKEN, record: RECORD,
    records: list(512, RECORD), ages: list(512, number),
  },
  "address": {
    sequence: integer(MAX_INTEGER), url: peerUrl, token: TOKEN,
    tag: optional(bin(0, 32), EMPTY), variant: optional(integer(255), 0n),
  },
};

// Identities

const { publicKey, privateKey } = crypto.generateKeyPairSync("ed25519");
const myKey = publicKey.export({ format: "der", type: "spki" }).subarray(-32);
const myId = idOf(myKey);

const P = 2n ** 255n - 19n;
const C = 0x05fc536d880238b13933c6d305acdfd5f098eff289f4c345b027b2c28f95e826n;

function idOf(key) {
  const digest = sha256("sectrust/1/id\0", key).subarray(0, 16);
  const bits = BigInt(`0x${digest.toString("hex")}`) << 2n; // 26 characters hold 130 bits
  const digits = [...bits.toString(32).padStart(26, "0")];
  return digits.map((digit) => "abcdefghijklmnopqrstuvwxyz234567"[parseInt(digit, 32)]).join("");
}

function verify(key, data, signature) {
  const y = BigInt.asUintN(255, BigInt(`0x${bytes(key).reverse().toString("hex")}`));
  demand(y < P && ![0n, 1n, P - 1n, C, P - C].includes(y), "weak-key");
  const jwk = { kty: "OKP", crv: "Ed25519", x: key.toString("base64url") };
  demand(crypto.verify(null, data, { key: jwk, format: "jwk" }, signature), "bad-signature");
}

function sign(type, fields) {
  const payload = pack(fields);
  const signature = crypto.sign(null, bytes(`sectrust/1/${type}\0`, payload), privateKey);
  return pack([1n, myKey, payload, signature]);
}

/** Returns the signer's `key` and the known fields of an envelope, or throws a Refusal. */
function read(type, data) {
  const envelope = unpack(data);
  demand(Array.isArray(envelope) && typeof envelope[0] === "bigint");
  const [version, key, payload, signature] = envelope;
  demand(version === 1n, "unknown-version");
  demand(envelope.length === 4 && [key, payload, signature].every(Buffer.isBuffer));
  demand(key.length === 32 && signature.length === 64);
  verify(key, bytes(`sectrust/1/${type}\0`, payload), signature);
  const given = unpack(payload), message = { key };
  demand(given instanceof Map);
  for (const [name, check] of Object.entries(FIELDS[type])) message[name] = check(given.get(name));
  return message;
}

// Tokens. This peer honours one at a time, which costs each asker one retry when it changes.

const TRANSACTIONS_PER_TOKEN = 65536; // about 8 MB of remembered pairs
const served = new Set();
let token = crypto.randomBytes(16);

function spendToken(request) {
  if (served.size >= TRANSACTIONS_PER_TOKEN) {
    served.clear();
    token = crypto.randomBytes(16);
    signRecord();
  }
  const pair = bytes(request.key, request.nonce).toString("latin1");
  demand(request.token.equals(token), "stale-token");
  demand(!served.has(pair), "replayed");
  served.add(pair);
}

// Address records

const MAX_PEERS = 2048, ALIVE_S = 30 * 60;
const book = new Map(); // by id
let myUrl, myRecord, sequence = BigInt(Date.now()) * 1000n;

function signRecord() {
  myRecord = sign("address", { sequence: ++sequence, url: myUrl, token });
}

function peerUrl(url) {
  const form = /^https?:\/\/(\[[0-9a-f:.]+\]|[a-z0-9_.-]+)(?::([1-9]\d*))?(?:\/[\w~-][\w~.-]*)*$/;
  const name = /^(?:[\w-]{1,63}\.)*(?!\d+$|0x[0-9a-f]*$)[\w-]{1,63}$/;
  const [, host, port = 80] = form.exec(textLike(form)(url));
  demand(url.length <= 256 && port <= 65535);
  demand(host[0] === "[" ? net.isIPv6(host.slice(1, -1)) : net.isIPv4(host) || name.test(host));
  return url;
}

/**
 * Takes in a record. `age` is the seconds since its last sign of life, if the message says.
 * `sender` is the key that must have signed it, if the message gives it as its sender's own.
 */
function learn(signed, age = null, sender = null) {
  if (!signed?.length) return;
  signed = Buffer.alloc(signed.length, signed); // a copy, or it would hold its whole message
  let record;
  try {
    record = read("address", signed);
    demand(!sender || sender.equals(record.key), "wrong-signer");
  } catch (error) {
    if (error instanceof Refusal) return; // a bad record is dropped alone
    throw error;
  }
  const id = idOf(record.key), held = book.get(id);
  if (id === myId || (!held && book.size >= MAX_PEERS)) return;
  if (!held || record.sequence > held.sequence) {
    const fingerprint = sha256(record.key, record.url, "\0", record.tag).toString("hex", 0, 8);
    const aliveAt = Math.max(held?.aliveAt ?? -Infinity, seconds() - (age ?? 0));
    book.set(id, { ...record, signed, fingerprint, aliveAt });
  } else if (age !== null) {
    held.aliveAt = Math.max(held.aliveAt, seconds() - age);
  }
}

function forgetTheSilent() {
  for (const [id, { aliveAt }] of book) if (seconds() - aliveAt > ALIVE_S) book.delete(id);
}

// Requests and replies

const TIMEOUTS_MS = {
  headersTimeout: 10000, requestTimeout: 10000, connectionsCheckingInterval: 1000,
  keepAliveTimeout: 60000, // longer than an asker keeps an idle connection
};
const NO_OPINIONS = pack({ subjects: [], satisfaction: [], direct_trust: [], count: [], age: [] });

const HANDLERS = {
  hello({ key, record, want, known, variants, news }) {
    demand(known.length % 8 === 0 && [0, known.length / 8].includes(variants.length));
    const has = new Map();
    for (let at = 0; at < known.length; at += 8) {
      has.set(known.toString("hex", at, at + 8), variants[at / 8]);
    }
    const lacks = ({ fingerprint, variant }) =>
      !has.has(fingerprint) || (variants.length > 0 && has.get(fingerprint) !== Number(variant));
    forgetTheSilent();
    const own = book.get(idOf(key)), told = [];
    const others = want ? [...book.values()].filter((held) => held !== own && lacks(held)) : [];
    if (want && own && record && !own.signed.equals(record)) told.push(own);
    while (told.length < want && others.length) {
      told.push(...others.splice(crypto.randomInt(others.length), 1));
    }
    for (const signed of news) learn(signed);
    return {
      record: myRecord,
      records: told.map((held) => held.signed),
      ages: told.map((held) => BigInt(Math.ceil(seconds() - held.aliveAt))),
    };
  },

  ask: () => ({ opinions: NO_OPINIONS }),

  transact(request) {
    spendToken(request);
    const data = serve(request.data);
    demand(!request.max_data || data.length <= request.max_data, "too-large");
    return { data };
  },
};

/** The built-in workload. An application's own service would go here. */
function serve(request) {
  demand(request.length === 48, "declined");
  const seed = request.subarray(32);
  return crypto.createHash("shake128", { outputLength: 1024 }).update(seed).digest();
}

async function readBody(stream, most) {
  const chunks = [];
  let size = 0;
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
    demand((size += chunk.length) <= most, "too-large");
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

async function answer(incoming, response) {
  let body;
  const signed = (type, fields) => sign(type, { request: sha256(body), token, ...fields });
  response.setHeader("Content-Type", "application/msgpack");
  try {
    const [, version = "v1", type] = /^\/sectrust\/([^/]+)\/([^/]+)$/.exec(incoming.url) ?? [];
    demand(version === "v1", "unknown-version");
    demand(incoming.method === "POST" && Object.hasOwn(HANDLERS, type), "unknown-type");
    demand(!("content-encoding" in incoming.headers), "compressed");
    body = await readBody(incoming, 64 * KIB + (type === "transact" ? MIB : 0));
    const request = read(type, body);
    demand(request.to === myId || request.to === null, "wrong-recipient");
    const fields = HANDLERS[type](request);
    learn(request.record, 0, request.key);
    response.end(signed(`${type}-reply`, fields));
  } catch (error) {
    if (!(error instanceof Refusal)) return void response.destroy(); // as when the sender hangs up
    const reason = error.message, record = reason === "wrong-recipient" ? myRecord : null;
    response.statusCode = STATUS[reason];
    response.setHeader("Sectrust-Refusal", reason);
    if (!body) response.setHeader("Connection", "close");
    response.end(body && signed("refusal", { reason, record }));
  }
}

// Getting listed

const REPLY_MS = 3000, FIRST_PAUSE_MS = 250, LONELY_PAUSE_MS = 2000, LONGEST_PAUSE_MS = 30000;

async function greet(url) {
  const body = sign("hello", { nonce: crypto.randomBytes(16), record: myRecord, want: 32n });
  const outgoing = (url.startsWith("https:") ? https : http).request(`${url}/sectrust/v1/hello`, {
    method: "POST",
    headers: { "Content-Type": "application/msgpack" },
    agent: false, // a new connection each time, as a name may lead to many peers
    signal: AbortSignal.timeout(REPLY_MS),
  });
  try {
    outgoing.on("error", () => {}); // `once` and `readBody` report it
    const [response] = await once(outgoing.end(body), "response");
    demand(response.statusCode === 200, `HTTP status ${response.statusCode}`);
    const reply = read("hello-reply", await readBody(response, MIB));
    demand(reply.request.equals(sha256(body)), "wrong-request");
    demand(reply.records.length === reply.ages.length);
    learn(reply.record, 0, reply.key);
    reply.records.forEach((signed, at) => learn(signed, reply.ages[at]));
  } finally {
    outgoing.destroy();
  }
}

async function keepGreeting(url) {
  for (let pause = FIRST_PAUSE_MS, failing = false; ; await sleep(pause)) {
    try {
      await greet(url);
      failing = false;
    } catch (error) {
      if (!failing) console.error(`cannot join through ${url}: ${error.message}; will keep trying`);
      failing = true;
    }
    pause = Math.min(2 * pause, failing ? LONELY_PAUSE_MS : LONGEST_PAUSE_MS);
  }
}

/** Returns the local address on the route to a URL's host: loopback, if the host is. */
async function addressFacing(url) {
  const host = new URL(url).hostname.replace(/^\[|\]$/g, "");
  for (let failing = false; ; failing = true) {
    try {
      const { address, family } = await dns.promises.lookup(host);
      const probe = dgram.createSocket(`udp${family}`);
      try {
        probe.connect(9, address); // this sends nothing: it only consults the routing table
        await once(probe, "connect");
        return probe.address().address;
      } finally {
        probe.close();
      }
    } catch (error) {
      // A container's name appears only once it has started.
      if (!failing) console.error(`cannot find ${host}: ${error.message}; will keep trying`);
      await sleep(LONELY_PAUSE_MS);
    }
  }
}

async function main() {
  for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => process.exit(0));
  dns.setDefaultResultOrder("ipv4first");
  const joins = process.env.SECTRUST_JOIN?.match(/[^\s,]+/g) ?? [];
  const urls = joins.map((url) => url.replace(/\/+$/, ""));
  try {
    urls.forEach(peerUrl);
  } catch {
    const given = JSON.stringify(process.env.SECTRUST_JOIN);
    throw new Error(`SECTRUST_JOIN must be a URL such as http://host:7700, not ${given}`);
  }
  const host = urls.length ? await addressFacing(urls[0]) : "127.0.0.1";
  const server = http.createServer(TIMEOUTS_MS, answer);
  server.maxConnections = MAX_PEERS;
  await once(server.listen(0, host), "listening");
  myUrl = `http://${net.isIPv6(host) ? `[${host}]` : host}:${server.address().port}`;
  signRecord();
  console.log(JSON.stringify({ id: myId, url: myUrl }));
  await Promise.all(urls.map(keepGreeting));
}

main().catch((error) => {
  console.error(error.message);
  process.exit(1);
});
