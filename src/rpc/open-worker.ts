import { parentPort } from 'node:worker_threads'
import { attempt, MalformedError } from '../base/errors.js'
import { decryptPayload } from '../envelope/payload.js'

parentPort?.on('message', ({ data, privateKey }: { data: Uint8Array; privateKey: Uint8Array }) => {
  const opened = attempt(() => decryptPayload(data, { privateKey }))
  parentPort?.postMessage(opened instanceof MalformedError ? undefined : opened)
})
