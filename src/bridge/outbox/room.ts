import { type Clock, monotonic } from '../../base/clock.js'
import type { Topic } from '../../envelope/topic.js'
import type { Outbox } from './outbox.js'
import type { Entry, Queue } from './queue.js'
import { DIRECTIONS, type Direction } from './records.js'

export interface RoomOptions {
  outbox: Outbox
  clock: Clock
  claimOf(direction: Direction, topic: Topic): number
  /** Whether the messages of an earlier run never give way. */
  sparesEarlier: boolean
  evict(entry: Entry): void
}

// Under a flood, the queues are not sorted again for each message.
const SORT_EVERY = 250
const FEW_QUEUES = 64

/** Makes room in a full outbox, at the cost of the messages that are least wanted. */
export class Room {
  /** The next to give way is last. */
  #sorted: Queue[] = []
  #sortedAt = -Infinity

  constructor(private readonly options: RoomOptions) {}

  /** Returns whether the message now fits. */
  make(direction: Direction, topic: Topic, dataSize: number): boolean {
    const { outbox, claimOf, evict, sparesEarlier } = this.options
    if (outbox.shortfall(direction, topic, dataSize) === 0) return true
    // Nothing gives way to a message that would not fit an empty outbox.
    if (outbox.shortfall(direction, topic, dataSize) > outbox.size) return false
    const claim = claimOf(direction, topic)
    this.#sortIfDue()
    while (outbox.shortfall(direction, topic, dataSize) > 0) {
      const queue = this.#sorted.at(-1)
      if (queue === undefined) return false
      if (queue.first === undefined || (sparesEarlier && outbox.isFromEarlierRun(queue.first))) this.#sorted.pop()
      else if (claimOf(queue.direction, queue.topic) < claim) evict(queue.first)
      else return false
    }
    return true
  }

  #sortIfDue(): void {
    const { outbox, claimOf, clock } = this.options
    const byTopic = DIRECTIONS.map((direction) => outbox.queues(direction))
    if (byTopic[0].size + byTopic[1].size > FEW_QUEUES && monotonic(clock) - this.#sortedAt < SORT_EVERY) return
    this.#sorted = byTopic
      .flatMap((queues) => [...queues.values()])
      .map((queue) => ({ queue, claim: claimOf(queue.direction, queue.topic) }))
      .sort((a, b) => b.claim - a.claim || a.queue.size - b.queue.size)
      .map(({ queue }) => queue)
    this.#sortedAt = monotonic(clock)
  }
}
