import { MalformedError } from '../../base/errors.js'
import { asList, asUint, decodeRlp, encodeRlp, readWholeList } from '../../base/rlp.js'
import { fullBloom } from '../../envelope/bloom.js'
import { Envelope, envelopesIn } from '../../envelope/envelope.js'
import { NO_LIMITS, type StatusOptions, withBloom } from '../options.js'
import type { Dialect } from './dialect.js'
import { type OptionName, readOption, writeOption } from './values.js'

const VERSION = 6

/** What follows the version in a Status. */
export const WHISPER_STATUS_FIELDS: OptionName[] = ['pow', 'bloom', 'light', 'confirmations', 'packetLimits']
const UPDATES = new Map<number, OptionName>([
  [2, 'pow'],
  [3, 'bloom'],
  [20, 'packetLimits'],
])

export const WHISPER: Dialect = {
  id: 'shh/6',
  name: 'shh',
  version: VERSION,
  length: 128,
  encodeStatus(options) {
    const {
      pow = 0,
      bloom = fullBloom(),
      light = false,
      confirmations = false,
      packetLimits = NO_LIMITS,
    } = withBloom(options)
    return encodeRlp([VERSION, ...[pow, bloom, light, confirmations, packetLimits].map(writeOption)])
  },
  decodeStatus(rlp, limits) {
    const [version, ...values] = asList(decodeRlp(rlp, 'a Status', { maxDepth: limits.maxRlpDepth }), 'a Status')
    if (asUint(version, 'the version') !== VERSION) throw new MalformedError('expected version 6 in a Status of shh/6')
    const options: StatusOptions = {}
    for (const [index, name] of WHISPER_STATUS_FIELDS.slice(0, values.length).entries()) {
      Object.assign(options, readOption(name, values[index], limits))
    }
    return options
  },
  encodeUpdate(changes) {
    const options = withBloom(changes)
    return [...UPDATES].flatMap(([code, name]) =>
      options[name] === undefined ? [] : [{ code, rlp: encodeRlp(writeOption(options[name])) }],
    )
  },
  decodeUpdate(code, rlp, limits) {
    const name = UPDATES.get(code)
    return name && readOption(name, decodeRlp(rlp, 'an update', { maxDepth: limits.maxRlpDepth }), limits)
  },
  // go-ethereum reads only one bare envelope. status-go reads, and may send, either that or a list.
  encodeP2pMessages: (envelopes) => [...envelopes],
  decodeP2pMessage(rlp) {
    const { body, end } = readWholeList(rlp, 'a P2P Message')
    return body === end || rlp[body] >= 0xc0 ? envelopesIn(rlp) : [new Envelope(rlp)].values()
  },
}
