import { type Clock, monotonic, sleep, within } from '../../base/clock.js'
import { deferred } from '../../base/deferred.js'
import { messageOf } from '../../base/errors.js'
import { decodeWakuMessage } from '../message.js'
import { AskingAllowance } from './asking-allowance.js'
import { Resends } from './resends.js'
import { decodeRpc, type OwnMessage } from './rpc.js'
import type { Writer } from './writer.js'

/**
 * `gossip`: the peer listed the message's id. `echo`: it sent us the message. `ping`: it has read the message, and may
 * have discarded it.
 */
export type Evidence = 'gossip' | 'echo' | 'ping'
/** `isLasting` means that sending the message again on this connection would fail too, as when it is too large. */
export type Answer = { has: true; evidence: Evidence } | { has: false; reason: string; isLasting?: boolean }

export interface OutletOptions {
  clock: Clock
  writer: Pick<Writer, 'pushMessage' | 'pushControl' | 'maxIds'>
  /** Resolves once all that was pushed has reached the peer. Rejects if the connection ends. */
  read(): Promise<void>
  /** Whether this peer is asked at once. The others are asked only for what nobody else has answered for. */
  isAskedFirst(): boolean
  /** Whether its software is known to send a new message back when it is asked to. */
  sendsBack: boolean
  onAnswer(id: string, answer: Answer): void
}

export const TOO_FAR_BEHIND = 'it is too far behind'
const ECHO: Answer = { has: true, evidence: 'echo' }

interface Unanswered extends OwnMessage {
  /** Milliseconds since 1970. */
  sentAt: number
  resends: number
  timesAskedBack: number
}

interface Round {
  /** The messages that get the round's answer. One that needs another round is taken out. */
  readonly ids: Set<string>
  /** The one that we have asked back. */
  sample: string | undefined
  isSampleBack: boolean
  onReply(): void
}

// Messages within this time share a round.
const FIRST_ROUND = 25
const LATE_ROUND = 1500
// Go peers heed ten frames of gossip a second, and gossipsub itself sends some.
const BETWEEN_ROUNDS = 200
// A reply within this time makes a second ping needless.
const QUICK_REPLY = 25
// How long a reply may come after the Pong, in each try.
const REPLY_TIMES = [250, 500]
const SPLIT_REPLY_TIME = 20
// A peer that asks for this many may lack more: its limit may be lower, or its reply be cut up.
const MANY_MISSING = 1000
// Peers serve a message for five seconds or more after they have first seen it.
const STILL_SERVED = 3000
// A peer scores us down some seconds after it has dropped what it asked for, as if we had never sent it.
const OVERLOAD_AFTERMATH = 10_000
const MAX_RESENDS = 20
const MAX_UNANSWERED_BYTES = 3 * 2 ** 20
// For a slow peer beside a quick one, which sets the pace.
const MAX_QUEUED_BYTES = 16 * 2 ** 20
const MAX_RECENT_BYTES = 2 ** 20

/** The time stamp of an own message, in milliseconds since 1970. */
function stampOf({ frame }: OwnMessage): number {
  return Number((decodeWakuMessage(decodeRpc(frame).messages[0].data).timestamp ?? 0n) / 1_000_000n)
}

/**
 * Sends our own messages to one peer, and finds out what became of them. Gossipsub has no acknowledgement, so each round
 * lists their ids (IHAVE), and a peer that has dropped some unread asks for those. The rest it has read, which is all
 * that we claim. The same frame asks for one of them back (IWANT), which unmasks a peer that throws away all we send.
 */
export class Outlet {
  /** Whether the peer listens to us, where that has been shown. One that has scored us down still answers pings. */
  listens: boolean | undefined
  readonly #unanswered = new Map<string, Unanswered>()
  #unansweredBytes = 0
  /** By id, those that wait for room among the unanswered. */
  readonly #queued = new Map<string, OwnMessage>()
  #queuedBytes = 0
  /** For a request that comes after its round. */
  #recent: OwnMessage[] = []
  #recentBytes = 0
  #round: Round | undefined
  #asking = false
  #lastRoundAt = -Infinity
  #sendsBack: boolean
  /** When it last asked for a message that it had asked for before, on the monotonic clock. */
  #overloadedAt = -Infinity
  #ended: string | undefined
  readonly #allowance: AskingAllowance
  readonly #resends: Resends<Unanswered>

  constructor(private readonly options: OutletOptions) {
    this.#sendsBack = options.sendsBack
    this.#allowance = new AskingAllowance(options.clock)
    this.#resends = new Resends(options.clock, (message) => this.#write(message))
  }

  /** Leads to one answer, unless `release` comes first. Returns whether it is on its way. */
  send(message: OwnMessage): boolean {
    const { id, frame } = message
    if (this.#unanswered.has(id) || this.#queued.has(id)) return false
    if (this.#queued.size === 0 && this.#unansweredBytes < MAX_UNANSWERED_BYTES) return this.#sendNow(message)
    if (this.#queuedBytes > MAX_QUEUED_BYTES || !this.options.isAskedFirst()) return this.#refuse(id, TOO_FAR_BEHIND)
    this.#queued.set(id, message)
    this.#queuedBytes += frame.length
    return true
  }

  /** Another peer has answered for this message. */
  release(id: string): void {
    if (this.#unanswered.has(id) && !this.options.isAskedFirst()) this.#remove(id)
  }

  end(reason: string): void {
    this.#ended = reason
    this.#sendQueued()
    this.#round?.onReply()
    for (const id of this.#unanswered.keys()) this.#answer(id, { has: false, reason })
  }

  /** The peer has stopped reading our stream, and we cannot know where. All that is unanswered goes to the next one. */
  onStreamLost(): void {
    this.#round?.ids.clear()
    for (const message of this.#unanswered.values()) this.#write(message)
  }

  onIHave(id: string): void {
    this.#answer(id, { has: true, evidence: 'gossip' })
  }

  onMessage(id: string): void {
    const round = this.#round
    if (id !== round?.sample) this.#answer(id, ECHO)
    else {
      // The sample is answered with its round, which keeps the order.
      round.isSampleBack = this.#sendsBack = true
      round.onReply()
    }
  }

  onIWant(ids: ReadonlySet<string>): void {
    const round = this.#round
    this.#allowance.onRequest(ids.size)
    // In our order, not the peer's.
    const asked = [...this.#unanswered.values()].filter(({ id }) => ids.has(id))
    for (const message of asked) {
      if (round?.ids.delete(message.id)) round.onReply()
      if (message.resends > 0) this.#overloadedAt = monotonic(this.options.clock)
      if (++message.resends > MAX_RESENDS)
        this.#answer(message.id, { has: false, reason: 'it drops the message each time' })
    }
    if (asked.length >= MANY_MISSING) round?.ids.clear()
    this.#resends.add(asked.filter(({ resends }) => resends <= MAX_RESENDS))
    for (const { id, frame } of this.#recent)
      if (ids.has(id) && !this.#unanswered.has(id)) this.options.writer.pushMessage(frame)
  }

  #sendNow({ id, pubsubTopic, frame }: OwnMessage): boolean {
    if (this.#ended !== undefined) return this.#refuse(id, this.#ended)
    const message = { id, pubsubTopic, frame, sentAt: this.options.clock.now(), resends: 0, timesAskedBack: 0 }
    this.#unanswered.set(id, message)
    this.#unansweredBytes += frame.length
    this.#write(message)
    if (!this.#asking) void this.#ask()
    return this.#unanswered.has(id)
  }

  #write({ id, frame }: OwnMessage): void {
    this.options.writer.pushMessage(frame, (reason, isLasting) => {
      if (this.#remove(id) !== undefined) this.#refuse(id, reason, isLasting)
    })
  }

  #sendQueued(): void {
    for (const [id, message] of this.#queued) {
      if (this.#ended === undefined && this.#unansweredBytes >= MAX_UNANSWERED_BYTES) return
      this.#queued.delete(id)
      this.#queuedBytes -= message.frame.length
      this.#sendNow(message)
    }
  }

  #refuse(id: string, reason: string, isLasting = false): false {
    queueMicrotask(() => this.options.onAnswer(id, { has: false, reason, isLasting }))
    return false
  }

  #remove(id: string): Unanswered | undefined {
    const message = this.#unanswered.get(id)
    if (message === undefined) return undefined
    this.#unanswered.delete(id)
    this.#round?.ids.delete(id)
    this.#resends.cancel(message)
    this.#unansweredBytes -= message.frame.length
    return message
  }

  #answer(id: string, answer: Answer): void {
    const message = this.#remove(id)
    if (message === undefined) return
    this.#recent.push(message)
    this.#recentBytes += message.frame.length
    if (this.#recentBytes > 2 * MAX_RECENT_BYTES) {
      this.#recent = this.#recent.slice(this.#recent.length >> 1)
      this.#recentBytes = this.#recent.reduce((sum, { frame }) => sum + frame.length, 0)
    }
    this.options.onAnswer(id, answer)
  }

  async #ask(): Promise<void> {
    const { clock, isAskedFirst } = this.options
    this.#asking = true
    while (this.#unanswered.size + this.#queued.size > 0) {
      const pause = this.#lastRoundAt + BETWEEN_ROUNDS - monotonic(clock)
      await sleep(clock, isAskedFirst() ? Math.max(FIRST_ROUND, pause) : LATE_ROUND)
      const round: Round = {
        ids: new Set(this.#unanswered.keys()),
        sample: undefined,
        isSampleBack: false,
        onReply: () => {},
      }
      this.#round = round
      const answer = await this.#run(round).catch(
        (error: unknown): Answer => ({ has: false, reason: messageOf(error) }),
      )
      this.#round = undefined
      for (const id of round.ids) this.#answer(id, round.isSampleBack && id === round.sample ? ECHO : answer)
      this.#sendQueued()
    }
    this.#asking = false
  }

  async #run(round: Round): Promise<Answer> {
    await this.#resends.sending
    // A Go peer would ask for a message that it is still validating, and then count that against us.
    await this.options.read()
    for (const id of [...round.ids].slice(Math.min(this.#allowance.left, this.options.writer.maxIds)))
      round.ids.delete(id)
    for (const replyTime of REPLY_TIMES.slice(0, this.#sendsBack ? 2 : 1))
      if (await this.#announce(round, replyTime)) return { has: true, evidence: 'ping' }
    if (this.#sendsBack) this.#onSilence(round)
    return this.listens === false
      ? { has: false, reason: 'it ignores us, and may have scored our address down' }
      : { has: true, evidence: 'ping' }
  }

  /** Returns whether the peer has replied, or there was nothing to ask. */
  async #announce(round: Round, replyTime: number): Promise<boolean> {
    const { clock, writer, read } = this.options
    const open = this.#messagesOf(round)
    if (open.length === 0) return true
    const sample = open.reduce((best, other) =>
      (other.timesAskedBack - best.timesAskedBack || other.frame.length - best.frame.length) <= 0 ? other : best,
    )
    sample.timesAskedBack++
    const reply = deferred<boolean>()
    round.sample = sample.id
    round.onReply = () => reply.resolve(true)
    this.#lastRoundAt = monotonic(clock)
    const ihave = [...new Set(open.map(({ pubsubTopic }) => pubsubTopic))].map((pubsubTopic) => ({
      pubsubTopic,
      ids: open.filter((message) => message.pubsubTopic === pubsubTopic).map(({ id }) => id),
    }))
    if (!writer.pushControl({ ihave, iwant: [sample.id] })) throw new Error('the send buffer is full')
    // On a slow link the frame may be long on its way.
    const repliesWithin = (ms: number): Promise<boolean> => within(clock, ms, reply.promise, () => false)
    const hasReplied =
      (await repliesWithin(QUICK_REPLY)) ||
      (await Promise.race([reply.promise, read().then(() => repliesWithin(replyTime))]))
    if (hasReplied) await sleep(clock, SPLIT_REPLY_TIME)
    return hasReplied
  }

  /** A peer that sends messages back has not done so. */
  #onSilence(round: Round): void {
    const isNew = (message: Unanswered): boolean => Math.abs(message.sentAt - stampOf(message)) < STILL_SERVED
    if (monotonic(this.options.clock) - this.#overloadedAt < OVERLOAD_AFTERMATH) this.listens = false
    // It is also silent about messages that it has had for a while, so only a new one shows that it does not listen.
    else if (this.#messagesOf(round).some(isNew)) this.listens ??= false
  }

  #messagesOf({ ids }: Round): Unanswered[] {
    return [...ids].map((id) => this.#unanswered.get(id)).filter((message) => message !== undefined)
  }
}
