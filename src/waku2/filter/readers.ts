const HAS_READ = Promise.resolve(true)

/** The subscribers that have been pushed one message. Many messages are remembered, so a reader takes only a list's slot. */
export class Readers {
  readonly #haveRead: string[] = []
  readonly #awaited = new Map<string, Promise<boolean>>()

  /** Whether the peer has read it. Undefined if it has not been pushed the message, or that has failed. */
  answerOf(peerId: string): Promise<boolean> | undefined {
    return this.#haveRead.includes(peerId) ? HAS_READ : this.#awaited.get(peerId)
  }

  onPush(peerId: string, answer: Promise<boolean>): void {
    this.#awaited.set(peerId, answer)
  }

  onAnswer(peerId: string, hasRead: boolean): void {
    this.#awaited.delete(peerId)
    if (hasRead) this.#haveRead.push(peerId)
  }
}
