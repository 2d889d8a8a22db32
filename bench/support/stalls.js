// Asks a daemon for /health again and again, from a thread that nothing else holds up.
import { once } from 'node:events'
import { Agent, get } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'

/** `stop` resolves with the longest wait for an answer, in milliseconds. */
export async function watchStalls(url) {
  const worker = new Worker(new URL(import.meta.url), { workerData: url })
  await once(worker, 'message')
  async function stop() {
    worker.postMessage('stop')
    const [longest] = await once(worker, 'message')
    await worker.terminate()
    return longest
  }
  return { stop }
}

if (!isMainThread) {
  const agent = new Agent({ keepAlive: true })
  const ask = async () => once((await once(get(`${workerData}/health`, { agent }), 'response'))[0].resume(), 'end')
  let [longest, isOver] = [0, false]
  parentPort.once('message', () => {
    isOver = true
  })
  await ask()
  parentPort.postMessage('ready')
  while (!isOver) {
    const start = performance.now()
    await ask()
    longest = Math.max(longest, performance.now() - start)
    await sleep(5)
  }
  parentPort.postMessage(longest)
}
