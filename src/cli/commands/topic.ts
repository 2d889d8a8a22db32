import type { Command } from 'commander'
import { hex0x, parseHex } from '../../base/bytes.js'
import { UserError } from '../../base/errors.js'
import { printable } from '../../base/text.js'
import { contentTopicOf, topicOfContentTopic } from '../../bridge/mapping.js'
import { integer } from '../../daemon/settings/kinds.js'
import { BLOOM_SIZE, bloomBits, bloomMatches, bloomOf, goBloomOf } from '../../envelope/bloom.js'
import { chatTopic, formatTopic, parseTopic, type Topic } from '../../envelope/topic.js'
import { autoshard } from '../../waku2/sharding.js'
import { type JsonOption, parsedAs, withExamples } from '../input/options.js'
import { report } from '../output/text.js'

interface Options extends JsonOption {
  chat?: true
  bloom?: string
  shards: number
}

function read(name: string, isChat: boolean): { topic?: Topic; chat?: string; contentTopic: string } {
  if (!isChat && name.startsWith('/')) {
    const topic = topicOfContentTopic(name)
    if (autoshard(name, 1) === undefined)
      throw new UserError(`"${printable(name)}" is not a content topic; write it as /application/version/name/encoding`)
    return { topic, contentTopic: name }
  }
  const isHex = !isChat && /^\s*["']?(0x|[\da-f]{8}["']?\s*$)/i.test(name)
  // Status shows a public chat as #name, and hashes the name alone.
  const chat = isHex ? undefined : name.replace(/^#/, '')
  const topic = chat === undefined ? parseTopic(name) : chatTopic(chat)
  return { topic, chat, contentTopic: contentTopicOf(topic) }
}

function showTopic(name: string, options: Options): Promise<void> {
  const { topic, chat, contentTopic } = read(name, options.chat === true)
  const shard = autoshard(contentTopic, options.shards)
  const filter = options.bloom === undefined ? undefined : parseHex(options.bloom, '--bloom', BLOOM_SIZE)
  if (topic === undefined) {
    if (filter !== undefined)
      throw new UserError('this content topic has no legacy topic, so no bloom filter can match it')
    const rows: [string, string][] = [
      ['topic', 'none: it is not bridged'],
      ['autoshard', `${shard} of ${options.shards}`],
    ]
    return report(options.json, { topic: null, contentTopic, autoshard: shard }, printable(contentTopic), rows)
  }
  const [bloom, specBloom] = [hex0x(goBloomOf(topic)), hex0x(bloomOf([topic]))]
  const matches = filter && bloomMatches(filter, topic)
  const json = {
    topic: formatTopic(topic),
    chat,
    contentTopic,
    bloom,
    specBloom,
    bloomBits: bloomBits(topic),
    autoshard: shard,
    matches,
  }
  return report(options.json, json, `Topic ${json.topic}`, [
    ['chat name', chat && printable(chat)],
    ['content topic', contentTopic],
    ['autoshard', `${shard} of ${options.shards}`],
    ['bloom bits', json.bloomBits.join(', ')],
    ['bloom', specBloom],
    ['bloom in Go', bloom === specBloom ? undefined : bloom],
    ['matches', matches === undefined ? undefined : matches ? 'yes' : 'no'],
  ])
}

export function define(self: Command): void {
  withExamples(self, [
    'waku-bridge topic 0x007f80ff',
    'waku-bridge topic status',
    'waku-bridge topic /waku/1/0x007f80ff/rfc26 --bloom 0x0100…',
  ])
    .option('--chat', 'take the name as a chat name, even if it looks like hex')
    .option('--bloom <hex>', 'say whether this bloom filter matches')
    .option('--shards <n>', 'the number of shards, for autosharding', parsedAs('--shards', integer(1, 1024)), 8)
    .action(showTopic)
}
