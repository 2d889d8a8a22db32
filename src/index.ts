/// <reference types="node" preserve="true" />

export type { Clock } from './base/clock.js'
export { MalformedError, UserError } from './base/errors.js'
export type { Logger } from './base/log.js'
export { contentTopicOf, toWakuMessage } from './bridge/mapping.js'
export type { MessageTrace } from './bridge/trace.js'
export type { Daemon, DaemonOptions, FailingPeer, LegacyApi, Status, V2Api } from './daemon/api.js'
export { startDaemon } from './daemon/daemon.js'
export { Envelope } from './envelope/envelope.js'
export type { EnvelopeFields } from './envelope/fields.js'
export {
  type DecryptionKey,
  decryptPayload,
  type EncryptionKey,
  encryptPayload,
  type OpenedPayload,
  type PayloadOptions,
  symKeyFromPassword,
} from './envelope/payload.js'
export { Sealer, type SealOptions } from './envelope/sealer.js'
export type { Topic } from './envelope/topic.js'
export type { HistoryPage, HistoryRequest } from './mail/client.js'
export { decodeWakuMessage, encodeWakuMessage, messageHash, type WakuMessage } from './waku2/message.js'
