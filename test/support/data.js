import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { attempt, MalformedError } from '../../dist/base/errors.js'
import { bitsFor, Envelope } from '../../dist/envelope/envelope.js'
import { shortRlp } from '../../dist/envelope/fields.js'
import { Keccak } from '../../dist/keccak/index.js'

export const TOPIC = 0x007f80ff
export const CONTENT_TOPIC = '/waku/1/0x007f80ff/rfc26'
/** For fast-check. */
export const SEEDED = { seed: 20_200_421, numRuns: 300 }

export const fixturePath = (name) => `${import.meta.dirname}/../fixtures/${name}`
export const fixture = (name) => JSON.parse(readFileSync(fixturePath(name), 'utf8'))
export const bytes = (digits) => Buffer.from(digits.replace(/^0x/, ''), 'hex')
export const hex = (data) => Buffer.from(data).toString('hex')
export const unixNow = () => Math.floor(Date.now() / 1000)
export const range = (count) => Array.from({ length: count }, (_, index) => index)

/** Seals on this thread. */
export function sealNow(fields, { pow, ttlMargin = 0, mark = 0 }) {
  const prefix = shortRlp(fields)
  const low = new Keccak().update(prefix).search(mark, 0, 2 ** 30, bitsFor(pow, prefix.length, fields.ttl + ttlMargin))
  return Envelope.from(fields, (BigInt(mark) << 32n) | BigInt(low))
}

export function envelope({
  data = randomBytes(32),
  topic = TOPIC,
  ttl = 60,
  sent = unixNow(),
  pow = 0.002,
  ...options
} = {}) {
  return sealNow({ expiry: sent + ttl, ttl, topic, data: Buffer.from(data) }, { pow, ...options })
}

/** An envelope whose PoW is from `least` up to, but not, `below`. */
export function envelopeWithPow(least, below, fields = {}) {
  for (;;) {
    const made = envelope({ ...fields, pow: least })
    if (made.pow < below) return made
  }
}

export function wakuMessage({ payload = randomBytes(32), ...fields } = {}) {
  return {
    payload: Buffer.from(payload),
    contentTopic: CONTENT_TOPIC,
    version: 1,
    timestamp: BigInt(Date.now()) * 1_000_000n,
    ...fields,
  }
}

/** Numbers from 0 up to 1, the same for the same seed. */
export function seededRandom(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) | 1
  return () => {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return (Math.imul(state, 0x2545f491) >>> 0) / 2 ** 32
  }
}

/** For fast-check: one of `samples` with a few bytes changed, inserted or cut. */
export function damaged(samples) {
  const edit = fc.tuple(fc.nat(), fc.nat(2), fc.uint8Array({ maxLength: 2 }))
  return fc.tuple(fc.constantFrom(...samples), fc.array(edit, { minLength: 1, maxLength: 3 })).map(([sample, edits]) =>
    edits.reduce((data, [place, cut, inserted]) => {
      // Headers are at the start.
      const at = place % ((place % 2 ? data.length : Math.min(data.length, 24)) + 1)
      return Buffer.concat([data.subarray(0, at), inserted, data.subarray(at + cut)])
    }, sample),
  )
}

/** Holds that `parse` throws nothing but a MalformedError on damaged samples, and that it refuses some. */
export function assertSurvivesDamage(samples, parse) {
  let refused = 0
  const check = (data) => {
    if (attempt(() => parse(data)) instanceof MalformedError) refused++
  }
  fc.assert(fc.property(damaged(samples), check), SEEDED)
  assert.ok(refused > 0)
}
