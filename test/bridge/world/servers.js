import { sleep } from '../../../dist/base/clock.js'
import { stampedSeconds } from '../../../dist/bridge/mapping.js'
import { decodeWakuMessage } from '../../../dist/waku2/message.js'
import { MAX_DELAY } from './world.js'

const sentOf = (content) => content.sent ?? stampedSeconds(decodeWakuMessage(content))

/** Has all that a hub has taken, or in a `forgetful` world what no bridge brought. `failures` is the share of pages that fail. */
export function modelServer(world, side, { failures = 0 } = {}) {
  const server = {
    name: `${side} server`,
    isDown: false,
    isBridge: () => false,
    async page({ from, to }, cursor, pubsubTopic) {
      await sleep(world.clock, world.between(0, MAX_DELAY))
      if (server.isDown || world.random() < failures) throw new Error('it is down')
      const size = world.arrivals[side].length > 100 ? 100 : 7
      const later = world.arrivals[side]
        .map(({ envelope: content, by }, index) => ({ content, by, index }))
        .slice(Number(cursor ?? 0))
        .filter(
          ({ content, by }) =>
            content.pubsubTopic === pubsubTopic &&
            !(by && world.forgetful) &&
            sentOf(content) >= from &&
            sentOf(content) <= to,
        )
      return {
        contents: later.slice(0, size).map(({ content }) => content),
        cursor: later[size] && Buffer.from(String(later[size].index)),
      }
    },
  }
  return server
}
