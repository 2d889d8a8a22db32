// Learns how far our clock is from a peer's. The legacy protocols never tell the time, so it takes a test envelope.

import { randomInt } from 'node:crypto'
import { EMPTY } from '../../base/bytes.js'
import { systemClock, unixSeconds, within } from '../../base/clock.js'
import { deferred } from '../../base/deferred.js'
import { joinList } from '../../base/rlp.js'
import type { Envelope } from '../../envelope/envelope.js'
import { Sealer } from '../../envelope/sealer.js'
import type { Topic } from '../../envelope/topic.js'
import { CLOCK_ALLOWANCE } from '../../waku0/admission.js'
import { Code, decodeMessageResponse } from '../../waku0/packets.js'
import { joinLegacy } from '../peers/join.js'
import type { ProbeLink } from '../peers/probe-legacy.js'
import { type Finding, failure, ok, warning } from './finding.js'

/** What one peer shows of our clock, in words that follow "our clock is". */
export interface Reading {
  isOff: boolean
  text: string
}

const IN_STEP: Reading = { isOff: false, text: 'in step' }
// Go drops an envelope this old without a word, and complains once its clock is about 15 s from ours, either way.
const AGE = 5
const ANSWER_TIME = 1500
// An envelope is taken from 10 s before its sending time until it expires, so these cover five minutes either way.
const ECHO_TTL = 12
const SHIFTS = Array.from({ length: 15 }, (_, step) => [20 * (step + 1), -20 * (step + 1)]).flat()

type Joined = Awaited<ReturnType<typeof joinLegacy>>

const sealer = new Sealer(1)

/** Too little PoW would be another reason to refuse it. */
async function testEnvelope(sent: number, ttl: number, topic: Topic, pow: number): Promise<Buffer> {
  const fields = { expiry: sent + ttl, ttl, topic, data: EMPTY }
  return (await sealer.seal(fields, { pow: Math.min(pow, 100), ttlMargin: CLOCK_ALLOWANCE + 1 })).rlp
}

/** `seconds` is how far the peer is ahead of us. */
export function readingOf(seconds: number): Reading {
  if (Math.abs(seconds) <= CLOCK_ALLOWANCE) return IN_STEP
  return { isOff: true, text: `${Math.round(Math.abs(seconds))} s ${seconds > 0 ? 'behind' : 'ahead'}` }
}

/** From a peer's words on the test envelope. */
export function readingOfRefusal(description: string | undefined): Reading | undefined {
  if (description === undefined) return IN_STEP
  const seconds = /expired (\d+) s ago/.exec(description)?.[1]
  if (seconds !== undefined) return readingOf(Number(seconds) - AGE)
  if (/future/.test(description)) return { isOff: true, text: 'over 15 s ahead' }
  return /very old|expired/.test(description) ? { isOff: true, text: 'over 15 s behind' } : undefined
}

/** Sends an empty envelope that has expired, and that no peer in step with us passes on. */
export async function readLegacyClock({
  connection,
  offset,
  status,
  isGeth,
  onPacket,
}: ProbeLink): Promise<Reading | undefined> {
  if (!status.confirmations && !isGeth) return undefined
  const rlp = await testEnvelope(unixSeconds(systemClock) - AGE - 1, 1, 0, status.pow ?? 0)
  const answer = deferred<Reading | undefined>()
  onPacket((code, packet) => {
    if (code === offset + Code.messageResponse)
      answer.resolve(readingOfRefusal(decodeMessageResponse(packet)?.errors[0]?.description))
  })
  connection.send(offset + Code.messages, joinList([rlp]))
  if (!isGeth) return within(systemClock, ANSWER_TIME, answer.promise, () => undefined)
  // go-ethereum only hangs up. It reads a Ping that follows a second packet once it has judged the first.
  connection.send(offset + Code.messages, joinList([]))
  return (await connection.ping()) ? IN_STEP : { isOff: true, text: 'over 15 s off' }
}

/**
 * For a relay that neither confirms nor hangs up: sends empty envelopes of several times, and sees on a second
 * connection which of them it passes on.
 */
export async function readClockByEcho(enode: string, seconds: number): Promise<Reading | undefined> {
  const topic = randomInt(2 ** 32)
  const echo = deferred<number>()
  const hear = (envelope: Envelope): void => void (envelope.topic === topic && echo.resolve(envelope.sent))
  const joined: Joined[] = []
  try {
    joined.push(await joinLegacy(enode, [topic], seconds, (node) => node.on('envelope', hear).on('refusal', hear)))
    joined.push(await joinLegacy(enode, [], seconds))
    const { peer } = joined[1]
    const terms = peer.session?.terms
    if (terms === undefined || terms.light || peer.sender.route(topic, terms.pow) === undefined) return undefined
    const now = unixSeconds(systemClock)
    for (const shifts of [[0], SHIFTS]) {
      const sealed = await Promise.all(shifts.map((shift) => testEnvelope(now + shift, ECHO_TTL, topic, terms.pow)))
      await peer.send(Code.messages, joinList(sealed))
      const sent = await within(systemClock, ANSWER_TIME, echo.promise, () => undefined)
      if (sent === now) return IN_STEP
      if (sent !== undefined) return { isOff: true, text: `about ${readingOf(sent - now).text}` }
    }
    return undefined
  } finally {
    await Promise.all(joined.map(({ node }) => node.stop()))
  }
}

export function judgeClock(readings: readonly { peer: string; reading: Reading }[]): Finding {
  const off = readings.filter(({ reading }) => reading.isOff)
  if (readings.length === 0) return warning('clock', 'no static peer shows its time', 'make sure that NTP keeps it')
  if (off.length === 0) return ok('clock', `it is in step with ${readings.length} of the static peers`)
  const detail = `it is ${off.map(({ peer, reading }) => `${reading.text} by ${peer}`).join(', ')}`
  return 2 * off.length > readings.length
    ? failure('clock', detail, "set this machine's clock, best by NTP")
    : warning('clock', `${detail}, and in step with the others`, "have that peer's clock set")
}
