// The exported functions, each behind a check of its arguments.
import {
  booleanArgument,
  bytesArgument,
  objectArgument,
  optional,
  textArgument,
  wrongArgument,
} from './base/arguments.js'
import { hex } from './base/bytes.js'
import { at } from './base/errors.js'
import * as mapping from './bridge/mapping.js'
import { normalizePublicKey, parsePrivateKey } from './crypto/secp256k1.js'
import { envelopeArgument, messageArgument } from './daemon/arguments.js'
import type { Envelope } from './envelope/envelope.js'
import * as payloads from './envelope/payload.js'
import { type Topic, topicArgument } from './envelope/topic.js'
import * as messages from './waku2/message.js'

function privateKeyArgument(value: unknown, name: string): Uint8Array {
  return parsePrivateKey(hex(bytesArgument(value, name, 32)), name)
}

export function contentTopicOf(topic: Topic | string): string {
  return mapping.contentTopicOf(topicArgument(topic, 'topic'))
}

export function toWakuMessage(envelope: Envelope, withMeta = true): messages.WakuMessage {
  return mapping.toWakuMessage(envelopeArgument(envelope, 'envelope'), booleanArgument(withMeta, 'withMeta'))
}

export async function symKeyFromPassword(password: string): Promise<Buffer> {
  const given: unknown = password
  return payloads.symKeyFromPassword(given instanceof Uint8Array ? given : textArgument(given, 'password'))
}

function encryptionKeyArgument(key: unknown): payloads.EncryptionKey {
  const { symKey, publicKey } = key instanceof Uint8Array ? {} : objectArgument(key, 'key')
  if (symKey !== undefined) return { symKey: bytesArgument(symKey, 'key.symKey', 32) }
  if (publicKey === undefined) throw wrongArgument('key', '{ symKey } or { publicKey }', key)
  const bytes = bytesArgument(publicKey, 'key.publicKey')
  return { publicKey: at('key.publicKey', () => normalizePublicKey(bytes)) }
}

function decryptionKeyArgument(key: unknown): payloads.DecryptionKey {
  const { symKey, privateKey } = key instanceof Uint8Array ? {} : objectArgument(key, 'key')
  if (symKey !== undefined) return { symKey: bytesArgument(symKey, 'key.symKey', 32) }
  if (privateKey === undefined) throw wrongArgument('key', '{ symKey } or { privateKey }', key)
  return { privateKey: privateKeyArgument(privateKey, 'key.privateKey') }
}

export function encryptPayload(
  payload: Uint8Array,
  key: payloads.EncryptionKey,
  options: payloads.PayloadOptions = {},
): Buffer {
  const { signWith, padding } = objectArgument(options, 'options')
  return payloads.encryptPayload(bytesArgument(payload, 'payload'), encryptionKeyArgument(key), {
    signWith: optional(signWith, 'options.signWith', privateKeyArgument),
    padding: optional(padding, 'options.padding', bytesArgument),
  })
}

/** Undefined if the key does not fit. Throws a MalformedError if it fits and what it opens is broken. */
export function decryptPayload(data: Uint8Array, key: payloads.DecryptionKey): payloads.OpenedPayload | undefined {
  return payloads.decryptPayload(bytesArgument(data, 'data'), decryptionKeyArgument(key))
}

export function encodeWakuMessage(message: messages.WakuMessage): Buffer {
  return messages.encodeWakuMessage(messageArgument(message, 'message'))
}

/** Throws a MalformedError that gives the byte offset. */
export function decodeWakuMessage(bytes: Uint8Array): messages.WakuMessage {
  return messages.decodeWakuMessage(bytesArgument(bytes, 'bytes'))
}

/** The deterministic message hash. */
export function messageHash(pubsubTopic: string, message: messages.WakuMessage): Buffer {
  return messages.messageHash(textArgument(pubsubTopic, 'pubsubTopic'), messageArgument(message, 'message'))
}
