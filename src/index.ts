/// <reference types="node" preserve="true" />

export type { Clock } from './base/clock.js'
export { MalformedError, UserError } from './base/errors.js'
export type { Logger } from './base/log.js'
export type { MessageTrace } from './bridge/trace.js'
export type { Daemon, DaemonOptions, FailingPeer, LegacyApi, Status, V2Api } from './daemon/api.js'
export { startDaemon } from './daemon/daemon.js'
export { Envelope } from './envelope/envelope.js'
export type { EnvelopeFields } from './envelope/fields.js'
export type { DecryptionKey, EncryptionKey, OpenedPayload, PayloadOptions } from './envelope/payload.js'
export { Sealer, type SealOptions } from './envelope/sealer.js'
export type { Topic } from './envelope/topic.js'
export {
  contentTopicOf,
  decodeWakuMessage,
  decryptPayload,
  encodeWakuMessage,
  encryptPayload,
  messageHash,
  symKeyFromPassword,
  toWakuMessage,
} from './library.js'
export type { HistoryPage, HistoryRequest } from './mail/client.js'
export type { WakuMessage } from './waku2/message.js'
