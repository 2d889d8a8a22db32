import { type Clock, monotonic } from '../base/clock.js'
import { UserError } from '../base/errors.js'
import { bloomOf, bloomUnion } from '../envelope/bloom.js'
import type { Topic } from '../envelope/topic.js'
import type { AdmissionRules } from './admission.js'
import {
  asBloom,
  changedOptions,
  EVERYTHING,
  type Interest,
  MAX_TOPIC_INTEREST,
  type StatusOptions,
  type Terms,
} from './options.js'

/** `all-unless-light` is for a user that takes whatever comes, but gives way to light mode and to `setInterest`. */
type Wanted = readonly Topic[] | 'all' | 'all-unless-light'

/** How long an outdated requirement still holds for envelopes under way. */
const GRACE_PERIOD = 10_000
const MAX_OUTDATED = 32

function listed(wanted: Wanted | undefined): readonly Topic[] {
  return typeof wanted === 'object' ? wanted : []
}

/** What our node demands and wants, as it changes while running. */
export class Requirements {
  #terms: Terms
  #chosen: Interest | undefined
  readonly #wanted = new Map<object, { topics: Wanted; bloom: Uint8Array }>()
  /** How many users want each topic, so that a change costs only its own topics. */
  readonly #userCounts = new Map<Topic, number>()
  readonly #blooms = new WeakMap<Interest, Interest>()
  #outdated: { terms: Terms; until: number }[] = []

  /** A `selective` node, like a light one, announces only what is wanted through `want`. */
  constructor(
    terms: Omit<Terms, 'interest'>,
    private readonly selective: boolean,
    public maxEnvelopeSize: number,
    private readonly clock: Clock,
    private readonly announce: (changes: StatusOptions) => void,
  ) {
    this.#terms = { ...terms, interest: this.#interest(terms.light) }
  }

  get terms(): Terms {
    return this.#terms
  }

  /** The topics that local users, such as filters, have named. */
  get localTopics(): Iterable<Topic> {
    return this.#userCounts.keys()
  }

  setPow(pow: number): void {
    if (!Number.isFinite(pow) || pow < 0) throw new UserError(`invalid PoW: ${pow}`)
    this.#change({ pow })
  }

  setLight(light: boolean): void {
    this.#change({ light })
  }

  /** Asks for these topics, beside those that are wanted. Undefined goes back to the default. */
  setInterest(interest: Interest | undefined): void {
    this.#chosen = interest
    this.#change({})
  }

  /** Records the topics that a local user, such as a filter, needs. Undefined withdraws them. */
  want(user: object, topics: Wanted | undefined): void {
    this.#count(listed(this.#wanted.get(user)?.topics), -1)
    this.#count(listed(topics), 1)
    if (topics === undefined) this.#wanted.delete(user)
    else this.#wanted.set(user, { topics, bloom: bloomOf(listed(topics)) })
    this.#change({})
  }

  /** The mildest of the terms that a peer may still be acting on. `bloomOnly` is for peers that got topics as a bloom. */
  rules(bloomOnly: boolean): AdmissionRules {
    const now = monotonic(this.clock)
    if (this.#outdated.length > 0) this.#outdated = this.#outdated.filter(({ until }) => now <= until)
    const valid = [this.#terms, ...this.#outdated.map(({ terms }) => terms)]
    return {
      minPow: Math.min(...valid.map(({ pow }) => pow)),
      maxSize: this.maxEnvelopeSize,
      interests: valid.map(({ interest }) => (bloomOnly ? this.#asBloom(interest) : interest)),
    }
  }

  #count(topics: readonly Topic[], change: 1 | -1): void {
    for (const topic of topics) {
      const users = (this.#userCounts.get(topic) ?? 0) + change
      if (users > 0) this.#userCounts.set(topic, users)
      else this.#userCounts.delete(topic)
    }
  }

  #asBloom(interest: Interest): Interest {
    if ('bloom' in interest) return interest
    const bloom = this.#blooms.get(interest) ?? { bloom: asBloom(interest) }
    this.#blooms.set(interest, bloom)
    return bloom
  }

  #interest(light: boolean): Interest {
    const wanted = [...this.#wanted.values()].map(({ topics }) => topics)
    const chosen = this.#chosen ?? (light || this.selective ? { topics: new Set<Topic>() } : EVERYTHING)
    if (chosen === EVERYTHING || wanted.includes('all')) return EVERYTHING
    if (!light && this.#chosen === undefined && wanted.includes('all-unless-light')) return EVERYTHING
    if ('topics' in chosen && this.#userCounts.size <= MAX_TOPIC_INTEREST) {
      const topics = new Set([...chosen.topics, ...this.#userCounts.keys()])
      if (topics.size <= MAX_TOPIC_INTEREST) return { topics }
    }
    return { bloom: bloomUnion([asBloom(chosen), ...[...this.#wanted.values()].map(({ bloom }) => bloom)]) }
  }

  #change(changes: Partial<Terms>): void {
    const before = this.#terms
    const after = { ...before, ...changes, interest: this.#interest(changes.light ?? before.light) }
    const options = changedOptions(before, after)
    if (Object.keys(options).length === 0) return
    this.#terms = after
    const until = monotonic(this.clock) + GRACE_PERIOD
    this.#outdated = this.#outdated.filter((entry) => entry.until >= monotonic(this.clock))
    this.#outdated.push({ terms: before, until })
    if (this.#outdated.length > MAX_OUTDATED) {
      const pow = Math.min(...this.#outdated.map(({ terms }) => terms.pow))
      this.#outdated = [{ terms: { ...before, pow, interest: EVERYTHING }, until }]
    }
    this.announce(options)
  }
}
