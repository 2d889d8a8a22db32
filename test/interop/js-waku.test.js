import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { test } from 'node:test'
import { generatePrivateKey, publicKeyOf } from '../../dist/crypto/secp256k1.js'
import {
  contentTopicOf,
  decodeWakuMessage,
  decryptPayload,
  Envelope,
  encodeWakuMessage,
  encryptPayload,
} from '../../dist/index.js'
import { shiftableClock } from '../support/clock.js'
import { bytes, CONTENT_TOPIC, fixture, hex, wakuMessage } from '../support/data.js'
import { DIALECTS, join } from '../support/legacy-peer.js'
import { daemon } from '../support/nodes.js'
import { decoderFor, encoderFor, jsWaku } from './clients.js'

test('a recorded status-go payload enters on each dialect, js-waku opens it, and its reply has valid PoW', async (t) => {
  const recordings = fixture('envelopes.json').payloads.filter(({ payload, signer }) => payload.length > 0 && signer)
  const chosen = [recordings.find(({ privateKey }) => privateKey), ...recordings.filter(({ symKey }) => symKey)]
  // The bridge lives at the time of the recording, so that its envelopes enter as they are.
  const clock = shiftableClock()
  clock.shift = new Envelope(bytes(chosen[0].envelope)).sent * 1000 - Date.now()
  const bridge = await daemon(t, { clock })
  const waku = await jsWaku(t, bridge.multiaddrs[0])
  for (const [index, dialect] of DIALECTS.entries()) {
    const recorded = chosen[index]
    const sent = new Envelope(bytes(recorded.envelope))
    const key = recorded.symKey ? { symKey: bytes(recorded.symKey) } : { privateKey: bytes(recorded.privateKey) }
    const heard = waku.listen(contentTopicOf(sent.topic), key)
    const legacy = await join(bridge.enode, { dialect, pow: 0.2 })
    legacy.post([sent])
    const { payload, signaturePublicKey } = await heard.take()
    assert.deepEqual([hex(payload), hex(signaturePublicKey)], [recorded.payload, recorded.signer])

    await waku.send(contentTopicOf(sent.topic), key.symKey ? key : { publicKey: publicKeyOf(key.privateKey) }, dialect)
    const reply = await legacy.envelopes.find(({ topic }) => topic === sent.topic)
    assert.equal(String(decryptPayload(reply.data, key).payload), dialect)
    assert.ok(reply.pow >= 0.2 && reply.expiry > clock.now() / 1000)
  }
})

test('payloads and messages agree with js-waku in both directions', async () => {
  const [symKey, privateKey, signWith] = [randomBytes(32), generatePrivateKey(), generatePrivateKey()]
  for (const [lock, key] of [
    [{ symKey }, { symKey }],
    [{ publicKey: publicKeyOf(privateKey) }, { privateKey }],
  ]) {
    for (const size of [1, 189, 255, 256, 70_000]) {
      const payload = randomBytes(size)
      const encoder = encoderFor(CONTENT_TOPIC, { ...lock, sigPrivKey: signWith, ephemeral: true })
      const theirs = decodeWakuMessage(await encoder.toWire({ payload, timestamp: new Date(1_700_000_000_123) }))
      assert.deepEqual([theirs.version, theirs.timestamp, theirs.ephemeral], [1, 1_700_000_000_123_000_000n, true])
      const opened = decryptPayload(theirs.payload, key)
      assert.deepEqual([opened.payload, opened.signer], [payload, publicKeyOf(signWith)])

      const decoder = decoderFor(CONTENT_TOPIC, key)
      const ours = encodeWakuMessage(wakuMessage({ payload: encryptPayload(payload, lock, { signWith }) }))
      const read = await decoder.fromProtoObj('', await decoder.fromWireToProtoObj(ours))
      assert.deepEqual([hex(read.payload), hex(read.signaturePublicKey)], [hex(payload), hex(publicKeyOf(signWith))])
    }
  }
})
