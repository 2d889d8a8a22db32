// What bridges tell each other. A packet is an RLP list of notes, each a list that begins with its kind.
// Unknown kinds and further items are ignored, which leaves room for later releases.
import { fromKey, toKey } from '../../base/bytes.js'
import { MalformedError } from '../../base/errors.js'
import { asBytes, asList, asUint, decodeRlp, encodeRlp, type RlpValue } from '../../base/rlp.js'
import { BLOOM_SIZE } from '../../envelope/bloom.js'
import { CROSSING_KEY_SIZE } from '../mapping.js'
import type { Reach } from './recipients.js'

export interface State {
  kind: 'state'
  /** Names the bridge in paths, until it stops. */
  id: string
  /** Milliseconds since 1970. */
  time: number
  mark: number
  /** Digests of ids on its other side. Two bridges that have one in common are siblings. */
  landmarks: string[]
  reaches: Reach[]
  /** Since when it has had a legacy relay of its own, in milliseconds since 1970; else 0. */
  relaySince: number
  /** On v2, the digest of its routes. Empty without any. */
  routes: string
}

/** Asks the other bridge to pass a message on to its own parties. */
export interface Handover {
  kind: 'handover'
  /** An envelope's RLP, or an encoded WakuMessage. */
  bytes: Uint8Array
  ephemeral: boolean
  /** How many bridges have passed it on. */
  hops: number
  /** How long it has waited, in seconds. */
  age: number
}

/** Who has a message. `nobody` ends a handover that has brought no relay's receipt. */
export interface Report {
  kind: 'report'
  key: string
  holder: (typeof HOLDERS)[number]
  expiry: number
}

export type Note = State | Handover | Report

const KINDS = ['state', 'handover', 'report'] as const
const HOLDERS = ['nobody', 'end-point', 'relay'] as const

export const ID_SIZE = 8
export const MAX_HOPS = 8
export const MAX_REACHES = 32
export const MAX_LANDMARKS = 256
const MAX_SHARDS = 1024

export function encodeNote(note: Note): Buffer {
  const kind = KINDS.indexOf(note.kind)
  if (note.kind === 'handover') return encodeRlp([kind, note.bytes, Number(note.ephemeral), note.hops, note.age])
  if (note.kind === 'report') return encodeRlp([kind, fromKey(note.key), HOLDERS.indexOf(note.holder), note.expiry])
  const reaches = note.reaches.map(({ path, relays, endPoints, awaitsRelay, shards }) => [
    path.map(fromKey),
    relays,
    endPoints,
    Number(awaitsRelay),
    ...(shards === undefined ? [] : [[...shards]]),
  ])
  return encodeRlp([
    kind,
    fromKey(note.id),
    note.time,
    note.mark,
    note.landmarks.map(fromKey),
    reaches,
    note.relaySince,
    fromKey(note.routes),
  ])
}

function asBoundedList(value: RlpValue | undefined, what: string, most: number): RlpValue[] {
  const list = asList(value, what)
  if (list.length > most) throw new MalformedError(`expected at most ${most} items in ${what}`)
  return list
}

function asId(value: RlpValue | undefined): string {
  return toKey(asBytes(value, 'an id', ID_SIZE))
}

function asReach(value: RlpValue): Reach {
  const [path, relays, endPoints, awaitsRelay, shards] = asList(value, 'a reach')
  return {
    path: asBoundedList(path, 'a path', MAX_HOPS).map(asId),
    relays: asBytes(relays, 'a bloom filter', BLOOM_SIZE),
    endPoints: asBytes(endPoints, 'a bloom filter', BLOOM_SIZE),
    awaitsRelay: asUint(awaitsRelay, 'a flag', 1) === 1,
    ...(shards && { shards: asBoundedList(shards, 'the shards', MAX_SHARDS).map((each) => asUint(each, 'a mark')) }),
  }
}

function asNote(value: RlpValue): Note | undefined {
  const [kind, ...items] = asList(value, 'a note')
  switch (KINDS.at(asUint(kind, "a note's kind"))) {
    case 'state':
      return {
        kind: 'state',
        id: asId(items[0]),
        time: asUint(items[1], 'a time', 6),
        mark: asUint(items[2], 'a mark'),
        landmarks: asBoundedList(items[3], 'the landmarks', MAX_LANDMARKS).map(asId),
        reaches: asBoundedList(items[4], 'the reaches', MAX_REACHES).map(asReach),
        relaySince: asUint(items[5], 'a time', 6),
        routes: items.length > 6 ? toKey(asBytes(items[6], 'a digest')) : '',
      }
    case 'handover':
      return {
        kind: 'handover',
        bytes: asBytes(items[0], 'a message'),
        ephemeral: asUint(items[1], 'a flag', 1) === 1,
        hops: asUint(items[2], 'the hops', 1),
        age: asUint(items[3], 'an age'),
      }
    case 'report':
      return {
        kind: 'report',
        key: toKey(asBytes(items[0], 'a crossing key', CROSSING_KEY_SIZE)),
        holder: HOLDERS.at(asUint(items[1], 'a holder', 1)) ?? 'nobody',
        expiry: asUint(items[2], 'an expiry'),
      }
    default:
      return undefined
  }
}

export function decodeNotes(packet: Buffer): Note[] {
  return asList(decodeRlp(packet, 'notes'), 'notes').flatMap((value) => asNote(value) ?? [])
}
