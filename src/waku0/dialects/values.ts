// How each option's value is written, which is the same in all dialects.
import type { Input } from '@ethereumjs/rlp'
import { uint32Bytes } from '../../base/bytes.js'
import { MalformedError } from '../../base/errors.js'
import { asBytes, asList, asUint, type RlpValue } from '../../base/rlp.js'
import { BLOOM_SIZE } from '../../envelope/bloom.js'
import type { RateLimits, StatusOptions } from '../options.js'
import type { DecodeLimits } from './dialect.js'

export type OptionName = keyof StatusOptions

/** The bits of a float64, as an integer. */
function readPow(value: RlpValue | undefined): number {
  const bits = asBytes(value, 'the PoW requirement')
  const pow = bits.length > 8 ? Number.NaN : Buffer.concat([Buffer.alloc(8 - bits.length), bits]).readDoubleBE()
  if (!Number.isFinite(pow) || pow < 0)
    throw new MalformedError(`expected a finite PoW requirement from 0 up, not ${pow}`)
  return pow
}

function writePow(pow: number): bigint {
  const bits = Buffer.alloc(8)
  bits.writeDoubleBE(pow)
  return bits.readBigUInt64BE()
}

function readRateLimits(value: RlpValue | undefined): RateLimits {
  const [ip = 0, peer = 0, topic = 0] = asList(value, 'rate limits')
    .slice(0, 3)
    .map((limit) => asUint(limit, 'a rate limit', 8))
  return { ip, peer, topic }
}

export function readOption(name: OptionName, value: RlpValue | undefined, limits: DecodeLimits): StatusOptions {
  switch (name) {
    case 'pow':
      return { pow: readPow(value) }
    case 'bloom': {
      const bloom = asBytes(value, 'a bloom filter')
      return { bloom: bloom.length === 0 ? bloom : asBytes(bloom, 'a bloom filter', BLOOM_SIZE) }
    }
    case 'light':
    case 'confirmations':
      return { [name]: asUint(value, `the ${name} flag`, 1) !== 0 }
    case 'packetLimits':
    case 'byteLimits':
      return { [name]: readRateLimits(value) }
    case 'topicInterest': {
      const topics = asList(value, 'the topic interest')
      if (topics.length > limits.maxTopicInterest) {
        throw new MalformedError(`expected at most ${limits.maxTopicInterest} topics of interest, not ${topics.length}`)
      }
      return { topicInterest: topics.map((topic) => asBytes(topic, 'a topic', 4).readUInt32BE()) }
    }
  }
}

export function writeOption(value: NonNullable<StatusOptions[OptionName]>): Input {
  if (typeof value === 'number') return writePow(value)
  if (typeof value === 'boolean') return Number(value)
  if (value instanceof Uint8Array) return value
  return Array.isArray(value) ? value.map(uint32Bytes) : [value.ip, value.peer, value.topic]
}
