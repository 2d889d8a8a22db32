import type { Input } from '@ethereumjs/rlp'
import { MalformedError } from '../../base/errors.js'
import { asList, asUint, decodeRlp, encodeRlp, joinList, type RlpValue } from '../../base/rlp.js'
import { envelopesIn } from '../../envelope/envelope.js'
import type { StatusOptions } from '../options.js'
import type { DecodeLimits, Dialect } from './dialect.js'
import { type OptionName, readOption, writeOption } from './values.js'

const STATUS_UPDATE = 22
const COMMON: OptionName[] = ['pow', 'bloom', 'light', 'confirmations', 'packetLimits', 'topicInterest']

/** The options of each version, by their keys. */
export const OPTION_KEYS: ReadonlyMap<number, OptionName>[] = [
  new Map(COMMON.map((name, index) => [48 + index, name])),
  new Map([...COMMON, 'byteLimits' as const].entries()),
]

function wakuDialect(version: 0 | 1): Dialect {
  const keys = OPTION_KEYS[version]

  function write(options: StatusOptions): Input[] {
    return [...keys].flatMap(([key, name]) => (options[name] === undefined ? [] : [[key, writeOption(options[name])]]))
  }

  function read(list: RlpValue | undefined, limits: DecodeLimits): StatusOptions {
    const options: StatusOptions = {}
    for (const pair of asList(list, 'the options')) {
      const [key, value] = asList(pair, 'an option')
      const name = key instanceof Uint8Array && key.length <= 1 ? keys.get(key[0] ?? 0) : undefined
      if (name !== undefined) Object.assign(options, readOption(name, value, limits))
    }
    return options
  }

  return {
    id: `waku/${version}`,
    name: 'waku',
    version,
    length: 128,
    encodeStatus: (options) => encodeRlp(version === 0 ? [0, write(options)] : write(options)),
    decodeStatus(rlp, limits) {
      const status = asList(decodeRlp(rlp, 'a Status', { maxDepth: limits.maxRlpDepth }), 'a Status')
      if (version === 1) return read(status, limits)
      if (asUint(status[0], 'the version') !== 0) throw new MalformedError('expected version 0 in a Status of waku/0')
      return read(status[1] ?? [], limits)
    },
    encodeUpdate(options) {
      const list = write(options)
      return list.length === 0 ? [] : [{ code: STATUS_UPDATE, rlp: encodeRlp(list) }]
    },
    decodeUpdate: (code, rlp, limits) =>
      code === STATUS_UPDATE
        ? read(decodeRlp(rlp, 'a Status Update', { maxDepth: limits.maxRlpDepth }), limits)
        : undefined,
    encodeP2pMessages: (envelopes) => [joinList(envelopes)],
    decodeP2pMessage: envelopesIn,
  }
}

export const WAKU_0 = wakuDialect(0)
export const WAKU_1 = wakuDialect(1)
