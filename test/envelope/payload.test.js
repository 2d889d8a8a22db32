import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { test } from 'node:test'
import fc from 'fast-check'
import { gcmDecrypt, gcmEncrypt } from '../../dist/crypto/aes-gcm.js'
import { generatePrivateKey, publicKeyOf } from '../../dist/crypto/secp256k1.js'
import { Envelope } from '../../dist/envelope/envelope.js'
import { decryptPayload, encryptPayload, parsePlaintext, symKeyFromPassword } from '../../dist/envelope/payload.js'
import { assertSurvivesDamage, bytes, fixture, hex, SEEDED } from '../support/data.js'

const { payloads, passwords } = fixture('envelopes.json')
const [symKey, privateKey] = [randomBytes(32), generatePrivateKey()]
const dataOf = (recorded) => new Envelope(bytes(recorded.envelope)).data

test('every recorded payload opens, the asymmetric ones too, and names its signer', () => {
  assert.equal(payloads.length, 20)
  assert.ok(payloads.some((recorded) => recorded.privateKey))
  for (const recorded of payloads) {
    const key = recorded.symKey ? { symKey: bytes(recorded.symKey) } : { privateKey: bytes(recorded.privateKey) }
    const { payload, signer } = decryptPayload(dataOf(recorded), key)
    assert.deepEqual([hex(payload), signer && hex(signer)], [recorded.payload, recorded.signer])
    for (const wrong of [{ symKey }, { privateKey }]) assert.equal(decryptPayload(dataOf(recorded), wrong), undefined)
  }
})

test("passwords give Whisper's keys", async () => {
  const known = { password: 'test', symKey: 'a82a520aff70f7a989098376e48ec128f25f767085e84d7fb995a9815eebff0a' }
  for (const each of [...passwords, known]) assert.equal(hex(await symKeyFromPassword(each.password)), each.symKey)
})

test('any payload comes back, padded to a multiple of 256', () => {
  const size = fc.oneof(fc.nat(600), fc.constantFrom(255, 256, 65_535, 65_536))
  fc.assert(
    fc.property(size, fc.boolean(), fc.boolean(), (length, signed, symmetric) => {
      const payload = Buffer.alloc(length, 7)
      const key = symmetric ? { symKey } : { publicKey: publicKeyOf(privateKey) }
      const data = encryptPayload(payload, key, { signWith: signed ? privateKey : undefined })
      const opened = decryptPayload(data, symmetric ? { symKey } : { privateKey })
      assert.deepEqual([opened.payload, opened.signer], [payload, signed ? publicKeyOf(privateKey) : undefined])
      assert.equal((data.length - (symmetric ? 28 : 113)) % 256, 0)
    }),
    { ...SEEDED, numRuns: 60 },
  )
})

test('a signature is written with a v of 0 or 1, and read with 27 or 28 too', () => {
  const plaintext = gcmDecrypt(symKey, encryptPayload(Buffer.from('x'), { symKey }, { signWith: privateKey }))
  assert.ok(plaintext.at(-1) <= 1)
  plaintext[plaintext.length - 1] += 27
  assert.deepEqual(parsePlaintext(plaintext).signer, publicKeyOf(privateKey))
})

test('a key that fits a broken payload is an error, not a wrong key', () => {
  assert.throws(() => decryptPayload(gcmEncrypt(symKey, bytes('01ff00')), { symKey }), /255 bytes.*only 1 follow/)
  assertSurvivesDamage([bytes('0103616263'), bytes('020300616263'), bytes(`0500${'11'.repeat(64)}00`)], parsePlaintext)
})
