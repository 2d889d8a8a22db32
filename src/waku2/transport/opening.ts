import { type EventEmitter, once } from 'node:events'
import type { Duplex } from 'node:stream'

/** Waits for the event that says that a dialled `stream` is open. Destroys the stream if the dial fails or is aborted. */
export async function whenOpen(
  stream: Duplex,
  emitter: EventEmitter,
  event: string,
  signal: AbortSignal,
): Promise<Duplex> {
  // An error may come before libp2p listens for one.
  stream.on('error', () => {})
  try {
    await once(emitter, event, { signal })
  } catch (error) {
    stream.destroy()
    throw signal.aborted ? signal.reason : error
  }
  return stream
}
