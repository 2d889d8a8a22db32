// A legacy peer that does only what it is told. Its packets are written here, not by the code under test.
import { connect } from 'node:net'
import { RLP } from '@ethereumjs/rlp'
import { nodeIdOf } from '../../dist/address/enode.js'
import { parseEnode } from '../../dist/address/parse.js'
import { systemClock } from '../../dist/base/clock.js'
import { joinList } from '../../dist/base/rlp.js'
import { generatePrivateKey } from '../../dist/crypto/secp256k1.js'
import { envelopesIn } from '../../dist/envelope/envelope.js'
import { secure } from '../../dist/rlpx/transport.js'
import { Inbox } from './inbox.js'

export const DIALECTS = ['waku/0', 'waku/1', 'shh/6']
export const rlp = (value) => Buffer.from(RLP.encode(value))
export const topicBytes = (topic) => Buffer.from(topic.toString(16).padStart(8, '0'), 'hex')
export const powBits = (pow) => new BigUint64Array(Float64Array.of(pow).buffer)[0]

export function optionList(dialect, { pow, bloom, light, confirmations, limits, topics, byteLimits }) {
  const values = [
    pow === undefined ? undefined : powBits(pow),
    bloom,
    light,
    confirmations,
    limits,
    topics?.map(topicBytes),
    byteLimits,
  ]
  return values.flatMap((value, index) =>
    value === undefined
      ? []
      : [[index + (dialect === 'waku/0' ? 48 : 0), typeof value === 'boolean' ? Number(value) : value]],
  )
}

export function statusOf(dialect, options = {}) {
  const { pow = 0, bloom = Buffer.alloc(0), light = false, confirmations = false, limits = [0, 0, 0] } = options
  if (dialect === 'shh/6') return rlp([6, powBits(pow), bloom, Number(light), Number(confirmations), limits])
  return rlp(dialect === 'waku/0' ? [0, optionList(dialect, options)] : optionList(dialect, options))
}

/** Resolves after Hello. `offsets` gives each shared dialect's first code. */
export async function greet(
  enode,
  { dialect = 'waku/1', offsets = { [dialect]: 16 }, offer = Object.keys(offsets), ...options } = {},
) {
  const { key = generatePrivateKey(), version = 5, client = 'test', onMessages, localAddress } = options
  const address = parseEnode(enode)
  const socket = connect({ ...address, localAddress })
  const capabilities = offer.map((name) => ({ name: name.split('/')[0], version: Number(name.split('/')[1]) }))
  const hello = { version, client, capabilities, port: 0, id: nodeIdOf(key) }
  const limits = { maxPacketSize: 2 ** 24, maxEarlyPacketSize: 2 ** 24, pingInterval: 2 ** 30 }
  const connection = await secure(socket, key, address.id, { hello, clock: systemClock, ...limits })
  const [first] = Object.keys(offsets)
  let onDrain = () => {}
  const peer = {
    key,
    id: hello.id,
    socket,
    connection,
    hello: await connection.greeted,
    ended: connection.ended,
    packets: new Inbox(),
    envelopes: new Inbox(),
    send: (code, body, on = first) => connection.send(offsets[on] + code, body),
    post: (envelopes, on) => peer.send(1, joinList(envelopes.map((envelope) => envelope.rlp)), on),
    next: async (code, on = first) =>
      (await peer.packets.take((packet) => packet.code === code && packet.on === on)).rlp,
    hashes: () => peer.envelopes.items.map(({ key: hash }) => hash),
    /** Resolves once the node has dealt with all that was sent, and what that caused at once has arrived. */
    sync: async () => (await connection.ping()) && connection.ping(),
    async drained() {
      if (!connection.congested) return
      const drain = new Promise((resolve) => {
        onDrain = resolve
      })
      await Promise.race([drain, connection.ended])
    },
    close: () => socket.destroy(),
  }
  if (options.paused) connection.pause()
  connection.start({
    onDrain: () => onDrain(),
    onPacket(wireCode, body) {
      const on = Object.keys(offsets).find((name) => wireCode >= offsets[name] && wireCode < offsets[name] + 128)
      const code = wireCode - offsets[on]
      if (code === 1 && onMessages) return onMessages(body)
      peer.packets.push({ on, code, rlp: body })
      if (code === 1) for (const envelope of envelopesIn(body)) peer.envelopes.push(envelope)
    },
  })
  return peer
}

/** Resolves once both sides have dealt with each other's Status. */
export async function join(enode, options = {}) {
  const peer = await greet(enode, options)
  const dialects = Object.keys(options.offsets ?? { [options.dialect ?? 'waku/1']: 16 })
  for (const dialect of dialects) peer.send(0, statusOf(dialect, options), dialect)
  if (!(await peer.sync())) throw new Error(`the node refused us: ${(await peer.ended).reason}`)
  peer.status = await peer.next(0)
  return peer
}
