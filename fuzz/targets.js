// Each parser, with valid inputs to start from. A target may throw a MalformedError, and nothing else.

import { RPC } from '@libp2p/gossipsub/message'
import { keccak_256 } from '@noble/hashes/sha3'
import { compressSync } from 'snappy'
import { parseNodeRecord } from '../dist/address/record.js'
import { joinList } from '../dist/base/rlp.js'
import { decodeNotes, encodeNote } from '../dist/bridge/delivery/notes.js'
import { crossable, restoreEnvelope, sendingTime, toWakuMessage } from '../dist/bridge/mapping.js'
import { Routes } from '../dist/bridge/routes.js'
import { TextAssembler } from '../dist/cli/input/objects.js'
import { recognise } from '../dist/cli/input/recognise.js'
import { explain } from '../dist/cli/output/explain.js'
import { reportEnvelope, reportMessage } from '../dist/cli/output/reports.js'
import { optionsRows } from '../dist/cli/output/views.js'
import { ECIES_OVERHEAD, eciesEncrypt } from '../dist/crypto/ecies.js'
import { publicKeyOf, sign } from '../dist/crypto/secp256k1.js'
import { Envelope, envelopesIn } from '../dist/envelope/envelope.js'
import { parsePlaintext } from '../dist/envelope/payload.js'
import { decodeCompletion, decodeRequestPacket, decodeRequestPayload } from '../dist/mail/requests.js'
import { decompress } from '../dist/rlpx/compression.js'
import { decodeDiscv4, encodeDiscv4 } from '../dist/rlpx/discovery/discv4-packets.js'
import { FrameReader, FrameWriter } from '../dist/rlpx/frames.js'
import { initiate, respond } from '../dist/rlpx/handshake.js'
import { decodeDisconnect, decodeHello } from '../dist/rlpx/p2p.js'
import { admit } from '../dist/waku0/admission.js'
import { DIALECTS } from '../dist/waku0/dialects/index.js'
import { DEFAULT_LEGACY_LIMITS as LIMITS } from '../dist/waku0/limits.js'
import { applyOptions, DEFAULT_TERMS, EVERYTHING } from '../dist/waku0/options.js'
import { decodeBatchAck, decodeMessageResponse } from '../dist/waku0/packets.js'
import { Decoded, encode } from '../dist/waku2/codec.js'
import { idOf } from '../dist/waku2/exchange.js'
import { REQUEST as FILTER_REQUEST } from '../dist/waku2/filter/wire.js'
import { FrameCutter, prefixed } from '../dist/waku2/frames.js'
import { REQUEST_V3 } from '../dist/waku2/lightpush/wire.js'
import { decodeWakuMessage, encodeWakuMessage, messageHash } from '../dist/waku2/message.js'
import { decodeMetadata, encodeMetadata } from '../dist/waku2/metadata/index.js'
import { decodeAsking, decodeRecords, encodeAsking, encodeRecords } from '../dist/waku2/peer-exchange/wire.js'
import { decodeRpc } from '../dist/waku2/relay/rpc.js'
import { networkOf } from '../dist/waku2/sharding.js'
import { decodeQuery, decodeResponse, encodeQuery, encodeResponse } from '../dist/waku2/store/wire.js'
import { bytes, fixture, hex } from '../test/support/data.js'
import { nodeRecord } from '../test/support/dns.js'
import { rlp } from '../test/support/legacy-peer.js'
import { encodeFrame, frameSecrets, wireOf } from '../test/support/rlpx.js'

const KEY = Buffer.alloc(32, 1)
const ID = publicKeyOf(KEY).subarray(1)
const JUDGE = {
  now: 1_600_000_045,
  rules: { minPow: 0, maxSize: 2 ** 20, interests: [EVERYTHING] },
  routes: new Routes(networkOf(0, 0)),
}
const HERE = { host: '::1', udpPort: 1, port: 1 }

const packets = (wanted) =>
  fixture('packets.json')
    .filter(wanted)
    .map((packet) => bytes(packet.rlp))
const withCode = (...codes) => packets(({ code }) => codes.includes(code))
const envelopes = fixture('envelopes.json')
  .envelopes.map((each) => bytes(each.rlp))
  .filter(({ length }) => length < 400)
const messages = envelopes.map((each) => encodeWakuMessage(toWakuMessage(new Envelope(each))))

/** Mutations go in before the encryption, or they would never get past its MAC. */
function handshakeWire(plaintext) {
  const size = Buffer.alloc(2)
  size.writeUInt16BE(plaintext.length + ECIES_OVERHEAD)
  return wireOf(Buffer.concat([size, eciesEncrypt(ID, plaintext, size), Buffer.alloc(400)]))
}

function readFrame(stream) {
  const reader = new FrameReader(frameSecrets())
  reader.push(stream)
  return reader.next(1000)
}

function useEnvelope(envelope) {
  Envelope.weighAll([envelope, new Envelope(envelope.rlp)])
  return admit(envelope, JUDGE.now, JUDGE.rules) && encodeWakuMessage(toWakuMessage(envelope))
}

function useMessage(data) {
  const message = decodeWakuMessage(data)
  return [
    messageHash('t', message),
    sendingTime(message, 30, JUDGE.now),
    restoreEnvelope(message, crossable(message).topic ?? 0),
  ]
}

function inspect(data) {
  const item = recognise(data)
  const reports = (item.envelopes ?? (item.envelope ? [item.envelope] : [])).map((each) => reportEnvelope(each, JUDGE))
  if (item.message) reports.push(reportMessage(item.message, data.length, JUDGE))
  return [explain(item), reports.map((report) => report.rows()), optionsRows(item.options ?? {})]
}

const dialectTargets = DIALECTS.flatMap((dialect) => {
  const own = (...codes) => packets(({ cap, code }) => cap === dialect.id && codes.includes(code))
  const update = (code) => (data) => applyOptions(DEFAULT_TERMS, dialect.decodeUpdate(code, data, LIMITS))
  return [
    [`${dialect.id} Status`, [own(0), (data) => applyOptions(DEFAULT_TERMS, dialect.decodeStatus(data, LIMITS))]],
    ...(dialect.name === 'shh' ? [2, 3, 20] : [22]).map((code) => [
      `${dialect.id} update ${code}`,
      [[...own(code), rlp([1, 2, 3])], update(code)],
    ]),
    [`${dialect.id} P2P Message`, [[...own(1), envelopes[0]], (data) => [...dialect.decodeP2pMessage(data)]]],
  ]
})

const datagrams = [
  { type: 'ping', from: HERE, to: HERE },
  { type: 'pong', to: HERE, pingHash: KEY },
  { type: 'findNode', target: ID },
  { type: 'neighbours', nodes: [{ ...HERE, id: hex(ID) }] },
].map((packet) => encodeDiscv4(packet, 1, KEY).subarray(32))

export const gossipFrame = (ids, kind = 'ihave') =>
  Buffer.from(
    RPC.encode({
      messages: [{ topic: 't', data: KEY }],
      control: {
        [kind]: [1, ids - 1].map((length) => ({ messageIDs: Array.from({ length }, () => KEY.subarray(0, 2)) })),
      },
    }),
  )

const reach = { path: ['12345678'], relays: Buffer.alloc(64, 1), endPoints: Buffer.alloc(64), awaitsRelay: true }
export const NOTES = [
  {
    kind: 'state',
    id: '12345678',
    time: 1.7e12,
    mark: 7,
    landmarks: ['abcdefgh'],
    reaches: [reach, { ...reach, shards: [7, 2 ** 32 - 1] }],
    relaySince: 1.6e12,
    routes: 'abcdefgh',
  },
  { kind: 'handover', bytes: KEY, ephemeral: true, hops: 1, age: 300 },
  { kind: 'report', key: '0123456789abcdef', holder: 'relay', expiry: 1.7e9 },
]

export const STORE_QUERY = {
  includeData: true,
  pubsubTopic: 't',
  contentTopics: ['a'],
  start: -1n,
  end: 2n ** 62n,
  hashes: [KEY],
  cursor: KEY,
  forward: true,
  limit: 7,
}

/** By name: [samples, parse]. */
export const TARGETS = {
  auth: [[rlp([sign(KEY, KEY), ID, KEY, 4])], (data) => respond(handshakeWire(data), KEY)],
  'auth before EIP-8': [
    [Buffer.concat([sign(KEY, KEY), KEY, ID, KEY], 194)],
    (data) => respond(wireOf(Buffer.concat([eciesEncrypt(ID, data), Buffer.alloc(2048)])), KEY),
  ],
  ack: [
    [rlp([ID, KEY, 4])],
    (data) => initiate(handshakeWire(data), KEY, hex(ID), { ephemeralKey: KEY, nonce: KEY, packet: KEY }),
  ],
  'frame on the wire': [[encodeFrame(new FrameWriter(frameSecrets()), 17, KEY)], readFrame],
  // With valid MACs, and a code of any length.
  'frame content': [
    [bytes('11c0'), bytes('82010fc0')],
    (data) => readFrame(encodeFrame(new FrameWriter(frameSecrets()), data.subarray(0, data[0] % 7), data)),
  ],
  snappy: [withCode(0).map((each) => compressSync(each)), (data) => decompress(data, 4096)],
  Hello: [fixture('rlpx-sessions.json').map(({ frames }) => bytes(frames[0].rlp)), decodeHello],
  Disconnect: [['c104', '04', '0204c104', '010004'].map(bytes), decodeDisconnect],
  ...Object.fromEntries(dialectTargets),
  Messages: [withCode(1), (data) => [...envelopesIn(data)].map(useEnvelope)],
  envelope: [envelopes, (data) => useEnvelope(new Envelope(data))],
  'Batch Ack': [withCode(11), decodeBatchAck],
  'Message Response': [withCode(12), decodeMessageResponse],
  'P2P Request': [withCode(126), (data) => decodeRequestPacket(data).read((content) => content)],
  'history request': [
    [rlp([1, 2, ID, [KEY.subarray(28)], 3, '', 1]), rlp([1, 2, ID, 3]), Buffer.alloc(112)],
    decodeRequestPayload,
  ],
  'Request Complete': [[...withCode(125), rlp([KEY, KEY, ''])], decodeCompletion],
  payload: [[bytes('0103616263'), Buffer.concat([bytes('050161'), sign(KEY, KEY)])], parsePlaintext],
  'discovery v4': [datagrams, (data) => decodeDiscv4(Buffer.concat([keccak_256(data), data]))],
  'node record': [
    [Buffer.from(nodeRecord(KEY, { tcp: 1 }).slice(4), 'base64url')],
    (data) => parseNodeRecord(data.toString('base64url')),
  ],
  WakuMessage: [messages, useMessage],
  metadata: [[Buffer.from(encodeMetadata({ clusterId: 16, shards: [32, 300] }))], decodeMetadata],
  'store query': [[encodeQuery('id', STORE_QUERY)], (data) => [idOf(data), decodeQuery(data)]],
  'store response': [
    [
      encodeResponse('id', {
        status: 200,
        text: 'OK',
        entries: [{ hash: KEY, message: messages[0], pubsubTopic: 't' }],
        cursor: KEY,
      }),
    ],
    decodeResponse,
  ],
  'filter request': [
    [encode(FILTER_REQUEST, { id: 'id', type: 1, pubsubTopic: 't', contentTopics: ['a', 'b'] })],
    (data, fields = new Decoded(FILTER_REQUEST, data)) => [
      fields.number('type'),
      fields.text('pubsubTopic'),
      fields.texts('contentTopics'),
    ],
  ],
  'lightpush request': [
    [encode(REQUEST_V3, { id: 'id', pubsubTopic: 't', message: messages[0] })],
    (data) => useMessage(new Decoded(REQUEST_V3, data).bytes('message') ?? KEY),
  ],
  'peer exchange': [
    [encodeAsking(5), encodeRecords({ status: 200, text: 'OK', records: [KEY, ID] })],
    (data) => [decodeAsking(data), decodeRecords(data)],
  ],
  'gossip frame': [[gossipFrame(4000), gossipFrame(5001)], decodeRpc],
  frames: [[Buffer.concat(messages.map(prefixed))], (data) => new FrameCutter(100, () => {}).push(data)],
  notes: [[joinList(NOTES.map(encodeNote))], decodeNotes],
  inspect: [[...envelopes, ...messages, ...withCode(0, 1, 2, 3, 22)], inspect],
  'lines of text': [
    ['hex', 'base64'].map((form) =>
      Buffer.from([envelopes[0], messages[0]].map((each) => each.toString(form)).join('\n')),
    ),
    (data, lines = new TextAssembler()) => [
      ...String(data)
        .split('\n')
        .flatMap((line) => [...lines.push(line)]),
      ...lines.end(),
    ],
  ],
}
