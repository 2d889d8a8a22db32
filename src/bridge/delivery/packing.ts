import type { Topic } from '../../envelope/topic.js'
import type { Entry } from '../outbox/queue.js'
import type { Parcel, Party } from '../sides.js'

/** Undefined if the entry has left the outbox, or no parcel could be made. */
export type Packed<Content> = Parcel<Content> | undefined

/** Makes the parcels of one direction. */
export interface Packer<Content> {
  /** The expected tries to seal it, if `pack` were called now. */
  workFor(entry: Entry): number
  pack(entry: Entry): Packed<Content> | Promise<Packed<Content>>
  /** Whether it has enough of its life left to be sent. */
  isFresh(parcel: Parcel<Content>): boolean
  toBytes(parcel: Parcel<Content>): Uint8Array
  /** Undefined for what this bridge does not accept from that peer. */
  fromBytes(bytes: Uint8Array, ephemeral: boolean, from: Party): Parcel<Content> | undefined
}

/** One parcel in the making. */
export interface Job<Content> {
  isDone: boolean
  parcel: Packed<Content>
}

/** `topic` if only this topic, or this kind of work, has to wait; `all` if every cheap message has to. */
export type Shortage = 'topic' | 'all'

export interface PackingOptions<Content> {
  packer: Packer<Content>
  onError(error: unknown): void
  /** There is room to pack more. */
  wake(): void
}

/** What is being packed. */
interface Load {
  count: number
  tries: number
}

interface TopicState<Content> extends Load {
  /** In their order. Each runs when its job, and all before it, are done. */
  readonly sendings: { job: Job<Content>; send(parcel: Packed<Content>): void }[]
}

// A thread makes some millions of tries a second.
const COSTLY = 2 ** 18
const LIMITS: Record<'topic' | 'cheap' | 'costly', Load & { always: number }> = {
  // The threads go round their searches, so a topic's share of them is its share of the searches.
  topic: { count: 256, tries: 2 ** 18, always: 2 },
  cheap: { count: 512, tries: 2 ** 21, always: 0 },
  // Few enough that each is fresh when it is done.
  costly: { count: 8, tries: 2 ** 24, always: 3 },
}

function hasRoom(load: Load, limit: Load & { always: number }): boolean {
  return load.count < limit.always || (load.count < limit.count && load.tries < limit.tries)
}

/** Packs several messages at once, and sends each topic's in order. It calls nobody back before its caller is done. */
export class Packing<Content> {
  readonly #loads = { cheap: { count: 0, tries: 0 }, costly: { count: 0, tries: 0 } }
  /** Only those with work under way. */
  readonly #topics = new Map<Topic, TopicState<Content>>()
  #tasks: (() => void)[] = []

  constructor(private readonly options: PackingOptions<Content>) {}

  begin(entry: Entry): Job<Content> | Shortage {
    const tries = this.options.packer.workFor(entry)
    const kind = tries > COSTLY ? 'costly' : 'cheap'
    const load = this.#loads[kind]
    if (!hasRoom(load, LIMITS[kind])) return kind === 'cheap' ? 'all' : 'topic'
    const state = this.#stateOf(entry.topic)
    if (!hasRoom(state, LIMITS.topic)) return 'topic'
    const change = (sign: number): void => {
      state.count += sign
      state.tries += sign * tries
      load.count += sign
      load.tries += sign * tries
    }
    const job: Job<Content> = { isDone: false, parcel: undefined }
    change(1)
    this.#soon(() =>
      this.#pack(entry, (parcel) => {
        job.isDone = true
        job.parcel = parcel
        change(-1)
        this.#sendDone(entry.topic)
        this.options.wake()
      }),
    )
    return job
  }

  /** Calls `send` when the job is done, and after the topic's earlier sendings. */
  sendInTurn(topic: Topic, job: Job<Content>, send: (parcel: Packed<Content>) => void): void {
    this.#stateOf(topic).sendings.push({ job, send })
    if (job.isDone) this.#soon(() => this.#sendDone(topic))
  }

  #stateOf(topic: Topic): TopicState<Content> {
    const known = this.#topics.get(topic)
    if (known !== undefined) return known
    const state = { count: 0, tries: 0, sendings: [] }
    this.#topics.set(topic, state)
    return state
  }

  /** One microtask serves all, since a promise for each message would cost more than packing it. */
  #soon(task: () => void): void {
    if (this.#tasks.push(task) > 1) return
    queueMicrotask(() => {
      const tasks = this.#tasks
      this.#tasks = []
      for (const each of tasks) each()
    })
  }

  #pack(entry: Entry, done: (parcel: Packed<Content>) => void): void {
    const { packer, onError } = this.options
    let packed: Packed<Content> | Promise<Packed<Content>>
    try {
      packed = packer.pack(entry)
    } catch (error) {
      onError(error)
    }
    if (packed instanceof Promise) void packed.catch((error: unknown) => void onError(error)).then(done)
    else done(packed)
  }

  #sendDone(topic: Topic): void {
    const state = this.#topics.get(topic)
    if (state === undefined) return
    const { sendings } = state
    while (sendings.length > 0 && sendings[0].job.isDone) {
      const { job, send } = sendings[0]
      sendings.shift()
      try {
        send(job.parcel)
      } catch (error) {
        this.options.onError(error)
      }
    }
    if (sendings.length === 0 && state.count === 0) this.#topics.delete(topic)
  }
}
