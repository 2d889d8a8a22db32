import { causeOf } from '../../base/errors.js'
import { isOnlooker } from '../../base/version.js'
import { bloomOf, fullBloom } from '../../envelope/bloom.js'
import type { FilterServer, Subscriber } from '../../waku2/filter/server.js'
import { decodeWakuMessage } from '../../waku2/message.js'
import type { History } from '../history.js'
import { contentTopicOf, topicOfContentTopic } from '../mapping.js'
import { type Answer, type Party, subscriberName } from '../sides.js'

/** Whichever of them are switched on. */
export interface V2Services {
  filter?: FilterServer
  history?: History
}

const SUBSCRIBER = subscriberName('')
const STORE: Party = { name: 'store', role: 'end-point', isStatic: false, bloom: fullBloom(), wants: () => true }
const HANDED: Answer = { kind: 'receipt', evidence: 'handed' }

/** Those on the v2 side who use a message and pass it to nobody: filter subscribers, and our own store. */
export class V2EndPoints {
  /** By their content topics, which are a new set at each change. Null for one that wants nothing that crosses. */
  readonly #parties = new WeakMap<ReadonlySet<string>, Party | null>()

  constructor(private readonly services: V2Services) {}

  list(): Party[] {
    const { filter, history } = this.services
    const subscribers = [...(filter?.subscribers.values() ?? [])].flatMap((each) => this.#partyOf(each) ?? [])
    return history?.isWorking ? [...subscribers, STORE] : subscribers
  }

  /** Passes over the parties that are not end points. */
  offer(data: Uint8Array, to: readonly Party[], onAnswer: (name: string, answer: Answer) => void): void {
    const names = to.map(({ name }) => name).filter((name) => name.startsWith(SUBSCRIBER))
    const pushes =
      this.services.filter?.deliver(
        data,
        names.map((name) => name.slice(SUBSCRIBER.length)),
      ) ?? []
    for (const [index, push] of pushes.entries())
      void push.then((hasRead) =>
        onAnswer(names[index], hasRead ? HANDED : { kind: 'unknown', reason: 'the push has failed' }),
      )
    if (to.includes(STORE)) void this.#store(data).then((answer) => onAnswer(STORE.name, answer))
  }

  async #store(data: Uint8Array): Promise<Answer> {
    const { history } = this.services
    if (!history?.takeCrossed(decodeWakuMessage(data), data)) return { kind: 'declined' }
    return history.flushed().then(
      () => HANDED,
      (error: unknown) => ({ kind: 'refused', reason: causeOf(error) }),
    )
  }

  #partyOf({ link, contentTopics }: Subscriber): Party | null {
    const known = this.#parties.get(contentTopics)
    if (known !== undefined) return known
    const topics = [...contentTopics].flatMap((each) => topicOfContentTopic(each) ?? [])
    // What crosses is in lower case.
    const wanted = new Set(topics.filter((topic) => contentTopics.has(contentTopicOf(topic))))
    const party: Party = {
      name: subscriberName(link.id),
      role: isOnlooker(link.client) ? 'onlooker' : 'end-point',
      isStatic: false,
      bloom: bloomOf([...wanted]),
      wants: (topic) => wanted.has(topic),
    }
    this.#parties.set(contentTopics, wanted.size === 0 ? null : party)
    return wanted.size === 0 ? null : party
  }
}
