import { type Clock, monotonic, sleep, within } from '../../base/clock.js'
import { deferred } from '../../base/deferred.js'
import { messageOf } from '../../base/errors.js'
import { AskingAllowance } from './asking-allowance.js'
import { announcement, type OwnMessage, stampOf } from './frames.js'
import { Resends } from './resends.js'

/**
 * `gossip`: the peer listed the message's id, or did not ask for it when we did. `echo`: it sent us the message.
 * `ping`: it has read the message, and shows no more than that.
 */
export type Evidence = 'gossip' | 'echo' | 'ping'
export type Answer = { has: true; evidence: Evidence } | { has: false; reason: string }

export interface OutletOptions {
  clock: Clock
  /** Throws if the peer is too far behind. */
  push(frame: Uint8Array): void
  /** The same for a frame that holds one message and nothing else. */
  pushMessage(frame: Uint8Array): void
  /** Resolves once the peer has read all that was pushed. */
  read(): Promise<void>
  /** Whether this peer is asked at once. The others are asked only for what nobody else has answered for. */
  isAskedFirst(): boolean
  /** Whether its software is known to answer gossip from a peer that it listens to. */
  answersGossip(): boolean
  onAnswer(id: string, answer: Answer): void
}

export const TOO_FAR_BEHIND = 'it is too far behind'

interface Unanswered extends OwnMessage {
  /** Milliseconds since 1970. */
  sentAt: number
  resends: number
  timesAskedBack: number
}

interface Round {
  ids: ReadonlySet<string>
  sample: string
  /** The ids that the peer has asked for. */
  missing: Set<string>
  onReply(): void
}

// Messages within this time share a round.
const FIRST_ROUND = 25
const LATE_ROUND = 1500
// Go peers heed ten frames of gossip a second, and gossipsub itself sends some.
const BETWEEN_ROUNDS = 200
const QUICK_REPLY = 100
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

/**
 * Sends our own messages to one peer, and finds out whether it has them. Gossipsub has no acknowledgement, so each
 * round lists their ids (IHAVE), which makes the peer ask for any that it has dropped. The same frame asks for one of
 * them back (IWANT), which tells a peer that lacks nothing from one that is not listening.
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
  /** It has never replied, and so is not waited for. */
  #quiet = false
  /** It has sent a sample back, so it replies even when it lacks nothing. */
  #hasServed = false
  /** When it last asked for a message that it had asked for before, on the monotonic clock. */
  #overloadedAt = -Infinity
  #ended: string | undefined
  readonly #allowance: AskingAllowance
  readonly #resends: Resends

  constructor(private readonly options: OutletOptions) {
    this.#allowance = new AskingAllowance(options.clock)
    this.#resends = new Resends(options.clock, (frame) => this.#push(frame))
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

  onIHave(id: string): void {
    this.#answer(id, { has: true, evidence: 'gossip' })
  }

  onMessage(id: string): void {
    if (id !== this.#round?.sample) {
      this.#answer(id, { has: true, evidence: 'echo' })
      return
    }
    // The sample is answered with its round, which keeps the order.
    this.#hasServed = true
    this.#round.onReply()
  }

  onIWant(ids: ReadonlySet<string>): void {
    const round = this.#round
    this.#allowance.onRequest(ids.size)
    const due: Unanswered[] = []
    // In our order, not the peer's.
    for (const message of this.#unanswered.values()) {
      if (!ids.has(message.id)) continue
      if (round?.ids.has(message.id)) {
        round.missing.add(message.id)
        round.onReply()
      }
      if (message.resends > 0) this.#overloadedAt = monotonic(this.options.clock)
      if (++message.resends <= MAX_RESENDS) due.push(message)
      else this.#answer(message.id, { has: false, reason: 'it drops the message each time' })
    }
    this.#resends.add(due)
    for (const { id, frame } of this.#recent) if (ids.has(id) && !this.#unanswered.has(id)) this.#push(frame)
  }

  #sendNow({ id, pubsubTopic, frame }: OwnMessage): boolean {
    const reason = this.#ended ?? this.#push(frame)
    if (reason !== undefined) return this.#refuse(id, reason)
    this.#unanswered.set(id, {
      id,
      pubsubTopic,
      frame,
      sentAt: this.options.clock.now(),
      resends: 0,
      timesAskedBack: 0,
    })
    this.#unansweredBytes += frame.length
    if (!this.#asking) void this.#ask()
    return true
  }

  #sendQueued(): void {
    for (const [id, message] of this.#queued) {
      if (this.#ended === undefined && this.#unansweredBytes >= MAX_UNANSWERED_BYTES) return
      this.#queued.delete(id)
      this.#queuedBytes -= message.frame.length
      this.#sendNow(message)
    }
  }

  #refuse(id: string, reason: string): false {
    queueMicrotask(() => this.options.onAnswer(id, { has: false, reason }))
    return false
  }

  /** Returns the reason if it cannot be sent. */
  #push(frame: Uint8Array): string | undefined {
    try {
      this.options.pushMessage(frame)
      return undefined
    } catch (error) {
      return messageOf(error)
    }
  }

  #remove(id: string): Unanswered | undefined {
    const message = this.#unanswered.get(id)
    if (message === undefined) return undefined
    this.#unanswered.delete(id)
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
      await sleep(clock, isAskedFirst() ? Math.max(FIRST_ROUND, this.#untilNextRound()) : LATE_ROUND)
      if (this.#allowance.left === 0) continue
      const ids = new Set([...this.#unanswered.keys()].slice(0, this.#allowance.left))
      const answer = await this.#askAbout(ids).catch((error: unknown) => ({
        has: false as const,
        reason: messageOf(error),
      }))
      for (const id of ids) this.#answer(id, answer)
      this.#sendQueued()
    }
    this.#asking = false
  }

  #untilNextRound(): number {
    return this.#lastRoundAt + BETWEEN_ROUNDS - monotonic(this.options.clock)
  }

  /** Takes out of `ids` those that need another round, and returns the answer for the rest. */
  async #askAbout(ids: Set<string>): Promise<Answer> {
    await this.#resends.sending
    // A Go peer would ask for a message that it is still validating, and then count that against us.
    await this.options.read()
    // It may have asked for more meanwhile.
    for (const id of [...ids].slice(this.#allowance.left)) ids.delete(id)
    for (const replyTime of this.#quiet ? REPLY_TIMES.slice(0, 1) : REPLY_TIMES) {
      const missing = await this.#runRound(ids, replyTime)
      if (missing === undefined) continue
      if (missing.size >= MANY_MISSING) ids.clear()
      for (const id of missing) ids.delete(id)
      return { has: true, evidence: 'gossip' }
    }
    return this.#answerForSilence(ids)
  }

  #answerForSilence(ids: ReadonlySet<string>): Answer {
    const { clock, answersGossip } = this.options
    const wasOverloaded = monotonic(clock) - this.#overloadedAt < OVERLOAD_AFTERMATH
    if (wasOverloaded && (answersGossip() || this.#hasServed)) this.listens = false
    else if (!answersGossip()) this.#quiet = true
    // It is also silent about messages that it has had for a while, so only a new one shows that it does not listen.
    else if (this.#open(ids).some(({ frame, sentAt }) => Math.abs(sentAt - stampOf(frame)) < STILL_SERVED))
      this.listens ??= false
    return this.listens === false
      ? { has: false, reason: 'it ignores us, and may have scored our address down' }
      : { has: true, evidence: 'ping' }
  }

  #open(ids: ReadonlySet<string>): Unanswered[] {
    return [...ids].map((id) => this.#unanswered.get(id)).filter((message) => message !== undefined)
  }

  /** Returns the ids that the peer lacks, or undefined if it does not reply. */
  async #runRound(ids: ReadonlySet<string>, replyTime: number): Promise<ReadonlySet<string> | undefined> {
    const { clock, push, read } = this.options
    const open = this.#open(ids)
    if (open.length === 0) return new Set()
    const sample = open.reduce((best, other) =>
      (other.timesAskedBack - best.timesAskedBack || other.frame.length - best.frame.length) <= 0 ? other : best,
    )
    sample.timesAskedBack++
    const reply = deferred<boolean>()
    const repliesWithin = (ms: number): Promise<boolean> => within(clock, ms, reply.promise, () => false)
    const round: Round = { ids, sample: sample.id, missing: new Set(), onReply: () => reply.resolve(true) }
    this.#round = round
    this.#lastRoundAt = monotonic(clock)
    try {
      push(announcement(open, sample))
      // On a slow link the frame may be long on its way.
      const hasReplied =
        (await repliesWithin(QUICK_REPLY)) ||
        (await Promise.race([reply.promise, read().then(() => repliesWithin(replyTime))]))
      if (!hasReplied) return undefined
      this.#quiet = false
      await sleep(clock, SPLIT_REPLY_TIME)
      return round.missing
    } finally {
      this.#round = undefined
    }
  }
}
